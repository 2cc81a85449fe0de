//go:build cgo

/*
 * Starts the Go runtime without leaving its marks on the host.
 *
 * Go's constructor runs between the two below. It installs signal handlers, and starts a thread
 * that initialises the runtime and the packages, of which syscall raises the open-file limit.
 * Loading waits for that thread, so the host never runs with the raised limit, and nothing that
 * the host sets afterwards is undone.
 */
#define _GNU_SOURCE
#include <errno.h>
#include <signal.h>
#include <sys/resource.h>

#include "thread.h"

/* What the host had before Go's constructor ran. */
static struct {
    int error_number;
    sigset_t mask;
    struct sigaction sigpipe, sigurg;
    struct rlimit files;
} host;

static sem_t initialised;

void go_is_initialised(void) { sem_post(&initialised); }

__attribute__((constructor(101))) static void before_go(void) {
    host.error_number = errno;
    sigaction(SIGPIPE, NULL, &host.sigpipe);
    sigaction(SIGURG, NULL, &host.sigurg);
    getrlimit(RLIMIT_NOFILE, &host.files);
    sem_init(&initialised, 0, 0);
    block_signals(&host.mask); /* All of Go's threads inherit the mask that its constructor finds. */
}

/* Go's constructor takes SIGURG. There is no such constructor in a Go program, such as this
 * package's test, whose runtime starts only after every constructor has returned. */
static int go_has_started(void) {
    struct sigaction now;
    return sigaction(SIGURG, NULL, &now) == 0 && now.sa_handler != host.sigurg.sa_handler;
}

/* Go sets the soft limit to one below the hard limit. Any other value is from a thread of the
 * host's that ran during dlopen, and stays. */
static void restore_file_limit(void) {
    struct rlimit now;
    if (getrlimit(RLIMIT_NOFILE, &now) == 0 && now.rlim_max == host.files.rlim_max && now.rlim_cur == now.rlim_max - 1)
        setrlimit(RLIMIT_NOFILE, &host.files);
}

__attribute__((constructor)) static void after_go(void) {
    if (go_has_started()) {
        /* With Go's handler in place of SIG_IGN, programs that the host runs would die of SIGPIPE. */
        sigaction(SIGPIPE, &host.sigpipe, NULL);
        while (sem_wait(&initialised) != 0)
            continue;
        restore_file_limit();
    }
    pthread_sigmask(SIG_SETMASK, &host.mask, NULL);
    errno = host.error_number;
}
