package remote_test

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"log"
	"net"
	"time"
)

// newCertificate returns a certificate for loopback that is its own authority.
func newCertificate() (tls.Certificate, *x509.CertPool) {
	public, private, _ := ed25519.GenerateKey(nil)
	template := &x509.Certificate{
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth},
	}
	signed, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	if err != nil {
		log.Fatal(err)
	}
	parsed, _ := x509.ParseCertificate(signed)
	authority := x509.NewCertPool()
	authority.AddCert(parsed)
	return tls.Certificate{Certificate: [][]byte{signed}, PrivateKey: private}, authority
}

// tryAsStranger connects with a certificate of another authority, and returns what the server says to that.
func tryAsStranger(address string, authority *x509.CertPool) error {
	own, _ := newCertificate()
	conn, err := tls.Dial("tcp", address, &tls.Config{Certificates: []tls.Certificate{own}, RootCAs: authority, NextProtos: []string{"h2"}})
	if err != nil {
		return err
	}
	defer conn.Close()
	_, err = conn.Read(make([]byte, 1))
	return err
}
