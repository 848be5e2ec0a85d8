package config

import "regexp"

// Trust says whose certificates are believed, and which signature policies are held.
type Trust struct {
	Anchors  []string `toml:"anchors"`
	Policies []string `toml:"policies"`
	// Schedule is when the lists are refreshed. One that was not found current for MaxAge is stale.
	Schedule Schedule `toml:"schedule"`
	MaxAge   Duration `toml:"max_age"`
}

// List is a signed list at an address or in a file.
type List struct {
	URL     string   `toml:"url"`
	File    string   `toml:"file"`
	Signers []string `toml:"signers"`
}

// TrustedList is a national trusted list, or a list of lists.
type TrustedList struct {
	List
	// Territories, unless empty, are the only national lists to take. Exclude are left out.
	Territories []string `toml:"territories"`
	Exclude     []string `toml:"exclude"`
}

// Lists returns the trusted lists and then the policy lists.
func (c *Config) Lists() (all []*List) {
	for i := range c.TrustedLists {
		all = append(all, &c.TrustedLists[i].List)
	}
	for i := range c.PolicyLists {
		all = append(all, &c.PolicyLists[i])
	}
	return all
}

var territoryCode = regexp.MustCompile(`^[A-Za-z]{2}$`)

func (c *Config) checkTrust(k *checker) {
	k.table = 0
	k.need(c.Trust.MaxAge > 0, "trust.max_age", "must be more than zero")
	k.need(c.Seal.Policy == "" || dottedOID.MatchString(c.Seal.Policy), "seal.policy", "must be the OID of a policy that the archive holds")
	seen := map[string]bool{}
	check := func(table string, l List) {
		k.need((l.URL == "") != (l.File == ""), table+".url", "either url or file is needed, and not both")
		k.need(l.URL == "" || isURL(l.URL, "http", "https"), table+".url", "must be an http or https address")
		k.need(!IsCredential(l.File), table+".file", "cannot be a credential")
		k.need(!seen[l.URL+l.File], table+".url", "this list is named twice")
		seen[l.URL+l.File] = true
	}
	for i, l := range c.TrustedLists {
		k.table = i + 1
		check("trusted_list", l.List)
		k.need(len(l.Signers) > 0, "trusted_list.signers", "is needed: the certificates that may sign the list")
		for _, code := range l.Territories {
			k.need(territoryCode.MatchString(code), "trusted_list.territories", `must be two-letter codes such as "SK"`)
		}
		for _, code := range l.Exclude {
			k.need(territoryCode.MatchString(code), "trusted_list.exclude", `must be two-letter codes such as "SK"`)
		}
	}
	for i, l := range c.PolicyLists {
		k.table = i + 1
		check("policy_list", l)
		k.need(len(l.Signers)+len(c.TrustedLists) > 0, "policy_list.signers", "is needed unless a trusted list vouches for the seal")
	}
}
