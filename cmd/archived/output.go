package main

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"strings"
	"time"

	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/textfile"
)

// printLine writes one line in which nothing that a file or a user supplied can steer a terminal.
func printLine(w io.Writer, format string, args ...any) {
	fmt.Fprintln(w, textfile.Printable(fmt.Sprintf(format, args...)))
}

func (a *app) say(format string, args ...any) { printLine(a.stdout, format, args...) }

func (a *app) warn(format string, args ...any) { printLine(a.stderr, "archived: "+format, args...) }

// row writes a label and a line for each value that is not empty.
func (a *app) row(label string, values ...string) {
	for _, value := range values {
		if value != "" {
			a.say("%-15s %s", label, value)
			label = ""
		}
	}
}

func (a *app) reasonRows(label string, reasons []verdict.Reason) {
	a.row(label, mapped(reasons, func(r verdict.Reason) string { return "- " + r.Message + " [" + r.Code + "]" })...)
}

func mapped[T any](values []T, text func(T) string) []string {
	texts := make([]string, len(values))
	for i, v := range values {
		texts[i] = text(v)
	}
	return texts
}

// count words a number of things whose plural ends in "s".
func count(n int, thing string) string {
	if n == 1 {
		return "1 " + thing
	}
	return fmt.Sprintf("%d %ss", n, thing)
}

func size(bytes int64) string {
	if bytes < 1024 {
		return fmt.Sprintf("%d B", bytes)
	}
	value, units := float64(bytes)/1024, "KMGTPE"
	for ; value >= 1024; units = units[1:] {
		value /= 1024
	}
	return fmt.Sprintf("%.1f %ciB", value, units[0])
}

func day(t time.Time) string { return t.UTC().Format(time.DateOnly) }

func moment(t time.Time) string {
	if t.IsZero() {
		return ""
	}
	return t.UTC().Format(time.DateTime) + " UTC"
}

func exitCodeOfStatus(status verdict.Status) int {
	switch status {
	case verdict.Valid:
		return exitOK
	case verdict.Invalid:
		return exitFailed
	}
	return exitIndeterminate
}

// plainHandler shows what a command logs as sentences; only the service logs in full.
type plainHandler struct{ w io.Writer }

func (plainHandler) Enabled(_ context.Context, level slog.Level) bool { return level >= slog.LevelInfo }
func (h plainHandler) WithAttrs([]slog.Attr) slog.Handler             { return h }
func (h plainHandler) WithGroup(string) slog.Handler                  { return h }

func (h plainHandler) Handle(_ context.Context, r slog.Record) error {
	parts := []string{r.Message}
	for attr := range r.Attrs {
		parts = append(parts, attr.Key+": "+attr.Value.String())
	}
	printLine(h.w, "archived: %s", strings.Join(parts, "; "))
	return nil
}
