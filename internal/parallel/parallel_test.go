package parallel

import (
	"context"
	"strings"
	"testing"
)

func TestAPanicReachesTheCaller(t *testing.T) {
	defer func() {
		p, ok := recover().(*Panic)
		if !ok || p.Cause != "bad file" || !strings.Contains(p.Error(), "parallel_test.go") {
			t.Errorf("recovered %v", p)
		}
	}()
	err := For(t.Context(), 4, func(ctx context.Context, _ int) error {
		return For(ctx, 4, func(context.Context, int) error { panic("bad file") })
	})
	t.Errorf("it returned %v", err)
}
