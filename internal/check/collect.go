package check

import (
	"context"
	"errors"
	"io"

	"example.com/archived/internal/pki/ltv"
)

// DataSuffix ends the name of a file that holds, as PEM, what [Collect] gathered.
const DataSuffix = ".validation.pem"

// ErrNothingToCollect is the answer for a file that is not signed, whose signatures archived does
// not read, or that [Upgrade] can put the validation data into.
var ErrNothingToCollect = errors.New("the file needs no validation data beside it")

// Collect gathers the validation data for the size bytes of r, a signed file of a kind that has no
// archive form here, so that it can be sealed beside the file; see [ltv.Collect]. To judge the file
// later, pass that data as Options.Data.
func Collect(ctx context.Context, r io.ReaderAt, size int64, o ltv.CollectOptions) (collection ltv.Collection, err error) {
	in := &input{r: r, size: size}
	_, err = in.dispatch(func(f format) (err error) {
		if f.collect != nil {
			collection, err = f.collect(ctx, in, o)
		} else if _, err = f.verify(ctx, in, Options{}); err == nil {
			err = ErrNothingToCollect
		}
		return err
	})
	if errors.Is(err, errOtherKind) {
		err = ErrNothingToCollect
	}
	return collection, err
}
