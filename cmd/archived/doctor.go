package main

import (
	"errors"
	"fmt"
	"os"
	"os/user"
	"strconv"
	"syscall"

	"github.com/spf13/cobra"

	"example.com/archived/internal/clock"
	"example.com/archived/internal/daemon"
)

func (a *app) doctorCommand() *cobra.Command {
	var request daemon.DoctorRequest
	cmd := &cobra.Command{
		Use:   "doctor",
		Short: "Check that the archive has what it needs, and say what to do",
		Long: `Doctor checks the settings, permissions, watched folders, free space, the clock, time-stamp
authorities, trust data, the signing key, and copies. It repairs nothing, and buys no time-stamp
unless --stamp is given. The exit code is 1 if a check failed; warnings leave it 0.

A running service makes the checks itself, with its own rights and credentials. Otherwise root
makes them as the archive's owner.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if request.Stamp && a.offline {
				return usageError("--stamp needs the network, which --offline forbids")
			}
			setup, err := a.setup(false)
			if err != nil {
				return err
			}
			if err := becomeOwner(setup.Dir); err != nil {
				return fmt.Errorf("changing to the owner of %s: %w", setup.Dir, err)
			}
			request.Unsynchronised = clock.Unsynchronised()
			diagnosis, err := daemon.Diagnose(cmd.Context(), setup, request)
			if err == nil {
				err = a.printDiagnosis(diagnosis)
			}
			if err == nil && !diagnosis.Sound {
				err = exitWith(exitFailed)
			}
			return err
		},
	}
	cmd.Flags().BoolVar(&request.Stamp, "stamp", false, "buy one time-stamp from each outside authority, and check it")
	return cmd
}

func (a *app) printDiagnosis(d daemon.Diagnosis) error {
	if a.json {
		return a.printJSON(d)
	}
	tally := map[daemon.Outcome]int{}
	for _, f := range d.Findings {
		tally[f.Outcome]++
		a.say("%-8s %-12s %s", f.Outcome, f.Check, f.Message)
		if f.Advice != "" {
			a.say("%-21s -> %s", "", f.Advice)
		}
	}
	a.say("")
	a.say("%d failed, %s, %d skipped.", tally[daemon.Failed], count(tally[daemon.Warned], "warning"), tally[daemon.Skipped])
	return nil
}

// becomeOwner gives up root for the user who owns dir, since root may do what the service may not.
func becomeOwner(dir string) error {
	info, err := os.Stat(dir)
	if err != nil || os.Geteuid() != 0 {
		return nil //nolint:nilerr // a missing archive is for the checks to report
	}
	owner := info.Sys().(*syscall.Stat_t)
	if owner.Uid == 0 {
		return nil
	}
	gid, groups := int(owner.Gid), []int{}
	if u, err := user.LookupId(strconv.Itoa(int(owner.Uid))); err == nil {
		ids, _ := u.GroupIds() // without them, the checks only find more
		for _, id := range ids {
			if n, err := strconv.Atoi(id); err == nil {
				groups = append(groups, n)
			}
		}
		if n, err := strconv.Atoi(u.Gid); err == nil {
			gid = n
		}
	}
	return errors.Join(syscall.Setgroups(groups), syscall.Setgid(gid), syscall.Setuid(int(owner.Uid)))
}
