package wording

import (
	"cmp"

	"example.com/archived/internal/pki/verdict"
)

// Reason says a finding. The Slovak goes by its code and so lacks the names and dates of the
// English message; show that too where they matter. A rare code has only the English.
func (l Lang) Reason(r verdict.Reason) string {
	return l.Pick(r.Message, cmp.Or(slovakReasons[r.Code], r.Message))
}

var slovakReasons = map[string]string{
	// The archive's proof.
	"self-issued":         "použila sa vlastná autorita archívu, ktorá si certifikáty vydáva sama a nie je kvalifikovaná",
	"rehearsal":           "ide o skúšobný archív: jeho hodiny sa dajú nastaviť, takže uvedené časy nič nedokazujú",
	"lapsed":              "dôkaz nebol včas obnovený, a preto sa prerušil",
	"file-changed":        "súbor sa od zapečatenia zmenil",
	"file-missing":        "súbor chýba alebo sa nedá prečítať",
	"link-changed":        "článok reťaze sa zmenil",
	"link-missing":        "článok reťaze chýba",
	"not-listed":          "článok reťaze neuvádza všetky súbory, ktoré má pokrývať",
	"not-covered":         "balík obsahuje súbor, ktorý nič nedokazuje",
	"no-document":         "balík nedokazuje žiadny dokument",
	"time-unproven":       "chýba časová pečiatka, na ktorú sa dá spoľahnúť",
	"unsealed":            "dokument je uložený, ale ešte nie je zapečatený",
	"version-unproven":    "že ide o neskoršiu verziu dokumentu, uvádza len nepodpísaný súpis balíka",
	"not-a-version":       "podpisy v tomto súbore nie sú podpismi pôvodného dokumentu, preto o ňom nič nehovoria",
	"record-changed":      "dôkazný záznam sa zmenil alebo chýba",
	"record-not-valid":    "dôkazný záznam nie je sám osebe platný; výsledok sa opiera o články reťaze",
	"proven-by-seal":      "podpis sa posudzuje k času zapečatenia, odkedy jeho existenciu dokazuje archív",
	"proven-by-chain":     "podpis sa posudzuje k času, odkedy jeho existenciu dokazujú integritné podpisy",
	"document-signatures": "podpisy v niektorých dokumentoch nie sú platné alebo sa nedajú overiť",

	// The signed bytes.
	"digest-mismatch":              "podpísaný obsah sa zmenil: jeho odtlačok nesúhlasí",
	"signature-mismatch":           "hodnota podpisu nesúhlasí s podpísanými údajmi",
	"signing-certificate-mismatch": "certifikát podpisovateľa nie je ten, ktorý podpis uvádza",
	"content-type-mismatch":        "typ obsahu nesúhlasí s podpísaným atribútom",
	"algorithm-mismatch":           "algoritmus nesúhlasí s podpísaným atribútom",
	"content-missing":              "podpísaný obsah je v inom súbore, ktorý nie je k dispozícii",
	"content-not-in-bundle":        "podpísaný obsah nie je v balíku: požiadajte o spoločný export oboch súborov alebo obsah zadajte prepínačom --content",
	"signer-not-found":             "certifikát podpisovateľa nie je k dispozícii",
	"no-signature":                 "súbor neobsahuje žiadny podpis",
	"unknown-format":               "podpis sa nenašiel: súbor nie je podpísaný alebo má nepodporovaný formát",
	"malformed":                    "súbor alebo jeho časť má chybnú štruktúru",
	"unsupported":                  "súbor používa prvok, ktorý tento program nepodporuje",
	"unsupported-algorithm":        "použitý algoritmus nie je podporovaný",
	"unreadable":                   "súbor sa nepodarilo prečítať",
	"too-large":                    "súbor presahuje limit veľkosti alebo zložitosti",
	"encrypted":                    "obsah je zašifrovaný",
	"vendor-variant":               "podpis sa odchyľuje od normy známym spôsobom, ktorý overeniu nebráni",
	"content-not-signed":           "zadaný súbor nepokrýva žiadny podpis",
	"trailing-data":                "súbor obsahuje aj údaje, ktoré podpis nepokrýva",
	"unsigned-entries":             "kontajner obsahuje dokumenty, ktoré nepokrýva žiadny podpis",
	"unsigned-extras":              "kontajner obsahuje doplnkové súbory, ktoré nepokrýva žiadny podpis",
	"unsigned-parts":               "súbor má časti, ktoré nepokrýva žiadny podpis",
	"unsigned-headers":             "odosielateľ, predmet a dátum správy nie sú podpísané",
	"partly-signed":                "podpis pokrýva len časť dokumentu",
	"changed-after-signing":        "dokument sa po podpísaní zmenil",
	"bytes-added":                  "k dokumentu boli po podpísaní pridané ďalšie údaje",
	"metadata-changed":             "metaúdaje dokumentu boli po podpísaní prepísané",
	"reference-not-found":          "časť, na ktorú podpis odkazuje, v súbore chýba",
	"nested-signature":             "dokument v kontajneri má aj vlastný podpis",
	"not-judged":                   "súbor sa tu neposudzuje; overte ho samostatne",
	"pgp-not-verified":             "podpisy OpenPGP tento program neoveruje",

	// Certificates and algorithms.
	"no-trust-anchor":           "certifikačná cesta nevedie k žiadnemu dôveryhodnému certifikátu",
	"certificate-signature":     "podpis na certifikáte nesúhlasí",
	"chain-constraints":         "certifikačná cesta porušuje obmedzenia uvedené v certifikátoch",
	"key-usage":                 "certifikát nie je určený na podpisovanie",
	"certificate-expired":       "platnosť certifikátu uplynula a nič nedokazuje, že podpis vznikol skôr",
	"certificate-not-yet-valid": "certifikát v danom čase ešte neplatil",
	"certificate-revoked":       "certifikát bol zrušený a nič nedokazuje, že podpis vznikol skôr",
	"certificate-on-hold":       "platnosť certifikátu je pozastavená",
	"revoked-later":             "certifikát bol zrušený až po preukázanom čase podpisu",
	"no-revocation-data":        "chýbajú údaje o tom, či certifikát nebol zrušený",
	"revocation-data-too-old":   "údaje o zrušení certifikátu sú príliš staré",
	"status-predates-timestamp": "údaje o stave certifikátu boli v čase pečiatky aktuálne, ale vydané ešte pred ňou",
	"status-issued-late":        "údaje o stave certifikátu boli vydané dlho po pečiatke, takže dočasné pozastavenie by sa v nich neprejavilo",
	"service-not-approved":      "služba nemala v danom čase v dôveryhodnom zozname potrebný štatút",
	"algorithm-ended":           "algoritmus sa už nepovažuje za bezpečný a nič nedokazuje, že podpis vznikol skôr",
	"content-hash-ended":        "hašovacia funkcia obsahu bola v preukázanom čase bezpečná, dnes už nie je",
	"weak-algorithm":            "použitý algoritmus sa už nepovažuje za bezpečný",
	"fetch-failed":              "overovacie údaje sa nepodarilo získať",
	"trusted-list-stale":        "dôveryhodný zoznam nie je aktuálny",

	// Time-stamps and countersignatures.
	"tsa-status-as-of":           "stav certifikátu autority časových pečiatok je známy len k určitému dňu",
	"tsa-status-unknown":         "nie je známe, či certifikát autority časových pečiatok nebol zrušený",
	"timestamp-broken":           "časová pečiatka je porušená",
	"timestamp-unchecked":        "časovú pečiatku sa nepodarilo overiť",
	"timestamp-not-counted":      "časová pečiatka je neporušená, ale nedá sa o ňu oprieť",
	"timestamp-order":            "časy pečiatok nie sú v správnom poradí",
	"timestamp-in-future":        "čas pečiatky je neskorší než čas overenia",
	"imprint-mismatch":           "časová pečiatka nepatrí k týmto údajom",
	"countersignature-broken":    "protipodpis je porušený",
	"countersignature-not-valid": "protipodpis je neporušený, ale jeho platnosť sa nepotvrdila",

	// Policies and cards.
	"policy-not-held":       "podpisová politika, ktorú podpis uvádza, nie je k dispozícii",
	"policy-ignored":        "podpis sa posúdil podľa predvolených pravidiel, nie podľa svojej politiky",
	"policy-enclosed":       "podpisová politika bola priložená k podpisu; dôveru sama nezakladá",
	"policy-hash-mismatch":  "odtlačok podpisovej politiky nesúhlasí",
	"policy-not-in-force":   "čas overenia je mimo obdobia platnosti podpisovej politiky",
	"policy-not-understood": "podpisová politika obsahuje pravidlá, ktoré sa nedajú skontrolovať",
	"policy-unsigned":       "podpisová politika nie je podpísaná: jej odtlačok porovnajte s tým, ktorý zverejnil jej vydavateľ",
	"policy-period":         "nie je preukázané, že podpis vznikol v období platnosti podpisovej politiky",
	"policy-ended":          "platnosť podpisovej politiky sa skončila",
	"card-not-attested":     "k záznamu preukazu nie je zapečatené číslo čipu ani kľúč vydavateľa",
	"card-genuine":          "záznam preukazu bol v čase zapečatenia pravý",
	"card-not-genuine":      "záznam preukazu nezodpovedá číslu čipu a kľúču, ktoré boli zapečatené s ním",
}
