// Package telemetry serves a system's metrics and health, and the monitor's
// profiles, over HTTP. It looks at the system as an observer, which cannot write.
package telemetry

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/http/pprof"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/util/logging"
	"github.com/zcomrt/zcom/internal/util/usertext"
)

const (
	readTimeout  = 10 * time.Second
	writeTimeout = 30 * time.Second // A profile adds its own length.
	idleTimeout  = 2 * time.Minute
	// maxConnections leaves the monitor's file descriptors to the terminals.
	maxConnections = 64
	maxHeaderBytes = 16 << 10
)

// Address completes PORT, :PORT or HOST:PORT. Without a host it is loopback.
func Address(text string) (string, error) {
	host, port, err := net.SplitHostPort(text)
	if err != nil {
		host, port = "", text
	}
	if _, err := strconv.ParseUint(port, 10, 16); err != nil {
		return "", errors.New("give a port up to 65535, as in 9464, or a host and a port, as in 0.0.0.0:9464 or [::1]:9464")
	}
	if host == "" {
		host = "127.0.0.1"
	}
	return net.JoinHostPort(host, port), nil
}

// A Server answers for one system until it is closed.
type Server struct {
	http        http.Server
	listener    net.Listener
	sampler     *sampler
	log         *slog.Logger
	connections atomic.Int32
	ended       chan struct{}
}

// Start listens on an address that Address has completed, and serves the system at at.
func Start(at queue.Location, address string, log *slog.Logger) (*Server, error) {
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return nil, fmt.Errorf("serve HTTP: %w; give --http another address", err)
	}
	core, err := ldm.Observe(at)
	if err != nil {
		return nil, errors.Join(err, listener.Close())
	}
	s := &Server{listener: listener, sampler: &sampler{core: core}, log: log, ended: make(chan struct{})}
	host, _, _ := net.SplitHostPort(address) // Listen has split it already.
	complaints := logging.Sentences{Say: func(_ slog.Level, text string) { log.Warn(text, logging.Fault("http_fault", "")) }}
	s.http = http.Server{
		Handler: guard(host, s.routes()), ConnState: s.count, ErrorLog: slog.NewLogLogger(complaints, slog.LevelWarn),
		ReadTimeout: readTimeout, WriteTimeout: writeTimeout, IdleTimeout: idleTimeout, MaxHeaderBytes: maxHeaderBytes,
	}
	go func() {
		defer close(s.ended)
		if err := s.http.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			log.Error(fmt.Sprintf("HTTP is no longer served: %v; restart the monitor", err), logging.Event("http_ended"))
		}
	}()
	log.Info("serving metrics at "+s.URL()+"/metrics", logging.Event("http_ready"), "url", s.URL())
	return s, nil
}

// URL has the port that the kernel chose, if it was asked to.
func (s *Server) URL() string { return "http://" + s.listener.Addr().String() }

// Close drops every connection, and lets go of the system.
func (s *Server) Close() error {
	err := s.http.Close()
	<-s.ended
	return errors.Join(err, s.sampler.close())
}

func (s *Server) count(c net.Conn, state http.ConnState) {
	if state == http.StateClosed {
		s.connections.Add(-1)
	} else if state == http.StateNew && s.connections.Add(1) > maxConnections {
		s.log.Warn(fmt.Sprintf("refused HTTP to %v: %d connections are open already", c.RemoteAddr(), maxConnections),
			logging.Fault("http_refused", ""), "peer", c.RemoteAddr().String())
		_ = c.Close() // The server's first read then fails, and it reports StateClosed.
	}
}

const index = `/metrics       for Prometheus
/healthz       200 if nothing needs an operator; otherwise 503, and what does
/debug/pprof/  the monitor's profiles, for callers on loopback
`

func (s *Server) routes() http.Handler {
	own := prometheus.NewRegistry()
	own.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))

	mux := http.NewServeMux()
	mux.HandleFunc("GET /{$}", func(w http.ResponseWriter, _ *http.Request) { plain(w, http.StatusOK, index) })
	mux.Handle("GET /metrics", s.sampled(func(w http.ResponseWriter, r *http.Request, now *sample) {
		system := prometheus.NewRegistry()
		system.MustRegister(now)
		promhttp.HandlerFor(prometheus.Gatherers{own, system}, promhttp.HandlerOpts{}).ServeHTTP(w, r)
	}))
	mux.Handle("GET /healthz", s.sampled(health))
	for name, profile := range map[string]http.HandlerFunc{
		"": pprof.Index, "cmdline": pprof.Cmdline, "profile": pprof.Profile, "symbol": pprof.Symbol, "trace": pprof.Trace,
	} {
		mux.Handle("GET /debug/pprof/"+name, guardProfile(profile))
	}
	return mux
}

func (s *Server) sampled(answer func(http.ResponseWriter, *http.Request, *sample)) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		now, err := s.sampler.take()
		if err != nil {
			plain(w, http.StatusServiceUnavailable, usertext.Escape(err.Error())+"\n")
			return
		}
		answer(w, r, now)
	})
}

// maxReasons bounds the answer to a health check.
const maxReasons = 20

func health(w http.ResponseWriter, _ *http.Request, now *sample) {
	if now.Healthy {
		plain(w, http.StatusOK, "ok\n")
		return
	}
	var text strings.Builder
	text.WriteString("unhealthy\n")
	for i, reason := range now.Warnings {
		if i == maxReasons {
			fmt.Fprintf(&text, "and %d more\n", len(now.Warnings)-i)
			break
		}
		text.WriteString(usertext.Escape(reason) + "\n")
	}
	plain(w, http.StatusServiceUnavailable, text.String())
}

func plain(w http.ResponseWriter, status int, text string) {
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	w.WriteHeader(status)
	_, _ = w.Write([]byte(text)) // A caller that has gone needs no answer.
}
