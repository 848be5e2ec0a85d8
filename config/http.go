package config

import (
	"net"
	"net/netip"
	"strconv"
)

// HTTP is the web console, its API and the metrics. They are off without Listen.
type HTTP struct {
	Listen   string `toml:"listen"`
	CertFile string `toml:"cert_file"`
	// KeyFile is empty if the key is in CertFile.
	KeyFile string `toml:"key_file"`
	// Proxy says that every request comes through a reverse proxy that speaks HTTPS to the user.
	Proxy        bool  `toml:"proxy"`
	MaxUploadMiB int64 `toml:"max_upload_mib"`
}

func (h HTTP) check(k *checker) {
	k.need(h.KeyFile == "" || h.CertFile != "", "http.key_file", "needs a cert_file")
	k.need(h.MaxUploadMiB >= 1 && h.MaxUploadMiB <= 1<<16, "http.max_upload_mib", "must be from 1 to 65536")
	if h.Listen == "" {
		return
	}
	host, port, err := net.SplitHostPort(h.Listen)
	if err == nil {
		_, err = strconv.ParseUint(port, 10, 16)
	}
	k.need(err == nil, "http.listen", `must be an address and a port, such as "127.0.0.1:8460"`)
	address, _ := netip.ParseAddr(host)
	k.need(host == "localhost" || address.IsLoopback() || h.CertFile != "" || h.Proxy, "http.listen",
		"reaches beyond loopback, where tokens would travel in the clear; set cert_file and key_file for TLS, or proxy = true behind an HTTPS proxy")
}
