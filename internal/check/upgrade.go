package check

import (
	"context"
	"errors"
	"io"

	"example.com/archived/internal/pki/ltv"
)

// ErrNotUpgradable is the answer for a file that is not signed, or whose kind has no archive form.
var ErrNotUpgradable = errors.New("the file holds no signature that archived can bring to archive form")

// Upgrade takes the signatures in the size bytes of r as far towards archive form as can be done
// now; see [ltv.Upgrade]. It writes the new version to w only if the result says that there is one.
// A broken signature is a result with the state Impossible. After an error, discard what w got.
// [ContentBeside] finds the content of a detached signature.
func Upgrade(ctx context.Context, w io.Writer, r io.ReaderAt, size int64, o ltv.UpgradeOptions) (result ltv.UpgradeResult, err error) {
	in := &input{r: r, size: size}
	_, err = in.dispatch(func(f format) (err error) {
		if f.upgrade != nil {
			result, err = f.upgrade(ctx, w, in, o)
		} else if _, err = f.verify(ctx, in, Options{}); err == nil {
			// The file really is of this kind, so a more general format must not take it.
			err = ErrNotUpgradable
		}
		return err
	})
	if errors.Is(err, errOtherKind) {
		err = ErrNotUpgradable
	}
	return result, err
}
