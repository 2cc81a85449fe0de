package connect

import (
	"cmp"
	"crypto/tls"

	"github.com/zcomrt/zcom/internal/util/usertext"
)

// LoadKeyPair is tls.LoadX509KeyPair for PEM files however they were saved.
func LoadKeyPair(certificatePath, keyPath string) (tls.Certificate, error) {
	certificate, certificateErr := usertext.ReadFile(certificatePath)
	key, keyErr := usertext.ReadFile(keyPath)
	if err := cmp.Or(certificateErr, keyErr); err != nil {
		return tls.Certificate{}, err
	}
	return tls.X509KeyPair(certificate, key)
}
