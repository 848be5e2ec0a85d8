package main

import "fmt"

// A set is one shape of work, with the ratios that are aimed at; zero means no aim.
type set struct {
	files              int
	size               int64
	sizeText           string
	addAim, renewalAim float64
}

var sets = []set{{64, 16 << 20, "16 MiB", 0.75, 1.15}, {20_000, 16 << 10, "16 KiB", 1, 0}}

// A contender does the work once and returns the seconds that it took.
type contender struct {
	name string
	aim  float64
	time func() float64
}

func ratios(w *workshop, o options) table {
	t := table{{"Command", "Files", "Time", "Peer", "Its time", "Ratio", "Aim"}}
	for _, s := range sets {
		s.files = max(s.files/o.divisor, 2)
		w.shell(setAside("source"))
		w.fill("source", s.files, s.size)
		w.shell(fmt.Sprintf("cd source; ls | split -l %d - ../half.", (s.files+1)/2))
		for _, race := range races(w, s) {
			t = append(t, compare(w, o.rounds, text("%d of %s", s.files, s.sizeText), race)...)
		}
	}
	return t
}

// races returns each command followed by its peers.
func races(w *workshop, s set) [][]contender {
	timed := func(prepare, script string) func() float64 {
		return func() float64 {
			w.shell(prepare + warm)
			return w.shell(script).seconds
		}
	}
	digest := func(hash string) string {
		return fmt.Sprintf("(cd source; openssl dgst -%[1]s $(cat ../half.aa) & openssl dgst -%[1]s $(cat ../half.ab); wait $!); ", hash)
	}
	bytes := float64(s.files) * float64(s.size)
	speed := func(hash string) float64 {
		output := w.shell("openssl speed -multi 2 -seconds 1 -bytes 16384 " + hash).stdout
		return bytes / 1000 / w.number(output, `(?m)^`+hash+` +([0-9.]+)k$`)
	}
	// A renewal waits for the second after its chain's last time-stamp, which is no part of the work.
	const fresh = "./archived add source; sleep 1; "
	renew := func() float64 {
		w.shell(setAside("archive") + fresh + warm)
		r := w.shell("./archived renew --force --hash sha512; cat /proc/$$/io")
		if read := w.number(r.stdout, `rchar: (\d+)`); read < bytes || read > 1.2*bytes+1e6 {
			w.fail(fmt.Errorf("renewal read %.0f bytes for documents of %.0f", read, bytes))
		}
		return r.seconds
	}
	return [][]contender{{
		{"`add`", 0, timed(setAside("archive"), "./archived add source")},
		{"`cp -r`, `sync`, `rhash -r --sha256`", s.addAim, timed(setAside("copy"), "cp -r source copy; sync; rhash -r --sha256 copy")},
		{"`cp -r`, `sync`", 0, timed(setAside("copy"), "cp -r source copy; sync")},
	}, {
		{"`verify`", 0, timed("", "./archived verify")},
		{"two `openssl dgst -sha256` at once", 1, timed("", digest("sha256"))},
		{"`openssl speed`: SHA-256 on two cores", 0, func() float64 { return speed("sha256") }},
	}, {
		{"`renew --force --hash sha512`", 0, renew},
		{"two `openssl dgst` at once, `-sha256` then `-sha512`", s.renewalAim, timed("", digest("sha256")+digest("sha512"))},
		{"`openssl speed`: both hashes on two cores", s.renewalAim, func() float64 { return speed("sha256") + speed("sha512") }},
	}}
}

// compare runs every contender once a round, each going first in turn, and gives a row for each peer.
func compare(w *workshop, rounds int, files string, race []contender) (rows table) {
	times := make([][]float64, len(race))
	for round := range rounds {
		for turn := range race {
			i := (round + turn) % len(race)
			times[i] = append(times[i], race[i].time())
		}
	}
	for i, c := range race {
		fmt.Fprintf(w.log, "%s, %s: %.2f\n", files, c.name, times[i])
	}
	ours := median(times[0])
	lead := []string{race[0].name, files, text("%.2f s", ours)}
	for i, peer := range race[1:] {
		theirs, aim := median(times[i+1]), ""
		if peer.aim != 0 {
			if aim = text("%.2f", peer.aim); ours/theirs > peer.aim {
				aim += ", missed"
			}
		}
		rows = append(rows, append(lead, peer.name, text("%.2f s", theirs), text("%.2f", ours/theirs), aim))
		lead = []string{"", "", ""}
	}
	return rows
}
