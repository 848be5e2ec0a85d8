package evidence

import (
	"encoding/json"
	"strings"
	"time"

	"example.com/archived/internal/card"
	"example.com/archived/internal/integrity"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/textfile"
)

// judgeCards verifies each card dump with the UID and the issuer's key that were sealed beside it.
// The card's own signature is weak today; the chain shows that it verified when it was sealed.
// It returns the verdicts that it reached, by the dump's path.
func (b contents) judgeCards(files []integrity.FileReport, v *verdict.Verdict) map[string]verdict.Verdict {
	originals, verdicts := map[string]integrity.FileReport{}, map[string]verdict.Verdict{}
	for _, f := range files {
		originals[f.ID] = f
	}
	for _, attachment := range files {
		dump, ok := originals[attachment.AttachedTo]
		// Only a link, which the archive signs, says that the archive held the key.
		if !ok || len(attachment.Links) == 0 || !strings.HasSuffix(attachment.Name, card.AttestationSuffix) || dump.Fault != "" || attachment.Fault != "" {
			continue
		}
		name, found := textfile.Printable(dump.Name), verdict.Pass()
		attestations, result, err := b.verifyCard(dump.Path, attachment.Path, dump.ProvenSince)
		switch {
		case err != nil:
			found.Doubt("malformed", "the card dump %s cannot be verified: %v", name, err)
		case len(result.Attestations()) < len(attestations):
			found.Fail("card-not-genuine", "the card dump %s does not verify with the UID and key that were sealed with it", name)
		case dump.Status == verdict.Valid && attachment.Status == verdict.Valid:
			since := dump.ProvenSince
			if attachment.ProvenSince.After(since) {
				since = attachment.ProvenSince
			}
			for _, a := range attestations {
				found.Note("card-genuine", "%s was genuine on %s: its record is signed for the chip %s by issuer %d, whose key the archive held as %s",
					name, since.Format(time.DateOnly), a.UID, a.Issuer, a.PublicKey)
			}
		}
		if v.MergeBriefly(found); len(found.Reasons) > 0 {
			verdicts[dump.Path] = found
		}
	}
	return verdicts
}

func (b contents) verifyCard(dump, attachment string, at time.Time) (attestations []card.Attestation, result card.Result, err error) {
	data, err := readAll(b.Open, attachment, card.MaxSize)
	if err == nil {
		err = json.Unmarshal(data, &attestations)
	}
	if err != nil {
		return nil, result, err
	}
	options, err := card.Attested(attestations, at)
	if err == nil {
		data, err = readAll(b.Open, dump, card.MaxSize)
	}
	if err == nil {
		result, err = card.Verify(data, options)
	}
	return attestations, result, err
}
