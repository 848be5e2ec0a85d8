package check

import (
	"context"
	"errors"
	"strings"
	"testing"
	"time"

	"example.com/archived/internal/formats/xades/dsig"
)

func TestLargeXMLWaitsForRoom(t *testing.T) {
	judge := func(ctx context.Context, size int) Report {
		file := `<r><Signature xmlns="` + dsig.Namespace + `"/>` + strings.Repeat("x", size) + "</r>"
		return Reader(ctx, "a.xml", strings.NewReader(file), int64(len(file)), Options{})
	}
	done, err := makeRoom(t.Context(), 10*xmlAtOnce)
	if err != nil {
		t.Fatal(err)
	}
	brief, cancel := context.WithTimeout(t.Context(), 200*time.Millisecond)
	defer cancel()
	small, large := judge(t.Context(), 1), judge(brief, smallXML)
	done()
	if after := judge(t.Context(), smallXML); small.Err != nil || !errors.Is(large.Err, context.DeadlineExceeded) || after.Err != nil {
		t.Errorf("a small file: %v; a large one: %v, and with room: %v", small.Err, large.Err, after.Err)
	}
}
