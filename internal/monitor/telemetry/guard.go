package telemetry

import (
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"strconv"
	"strings"
)

// guard keeps web pages out. A browser on this machine can reach loopback for any
// page that it shows, and lets the page read the answer if the page's own host name
// has been made to resolve there (DNS rebinding). The Host header gives that away.
func guard(listenHost string, next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Cache-Control", "no-store")
		host := (&url.URL{Host: r.Host}).Hostname()
		local, _ := r.Context().Value(http.LocalAddrContextKey).(*net.TCPAddr)
		_, notIP := netip.ParseAddr(host)
		known := notIP == nil || host == "" || strings.EqualFold(host, "localhost") || strings.EqualFold(host, listenHost)
		if local.IP.IsLoopback() && !known {
			plain(w, http.StatusForbidden, "on loopback, ask for localhost, an IP address or the host given to --http\n")
			return
		}
		next.ServeHTTP(w, r)
	})
}

// maxProfileSeconds bounds a CPU profile or a trace, which slow the monitor while they run.
const maxProfileSeconds = 300

// guardProfile keeps profiles to this machine, and from being started by a web
// page, which can send a request even where it cannot read the answer.
func guardProfile(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		peer, _ := netip.ParseAddrPort(r.RemoteAddr) // The zero address is not loopback.
		site := r.Header.Get("Sec-Fetch-Site")
		seconds, _ := strconv.ParseFloat(r.FormValue("seconds"), 64) // Package pprof deals with what is no number.
		switch {
		case !peer.Addr().IsLoopback():
			plain(w, http.StatusForbidden, "profiles are only for callers on loopback; ask from the monitor's machine, or through ssh -L\n")
		case site != "" && site != "none" && site != "same-origin":
			plain(w, http.StatusForbidden, "profiles are not for other sites' pages; enter the address yourself\n")
		case !(seconds <= maxProfileSeconds): // NaN too.
			plain(w, http.StatusBadRequest, fmt.Sprintf("ask for at most %d seconds\n", maxProfileSeconds))
		default:
			next.ServeHTTP(w, r)
		}
	})
}
