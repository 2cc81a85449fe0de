//go:build cgo

/*
 * Keeps the host's forks and signals away from Go.
 *
 * A forked child has none of Go's threads, so it must never enter Go. And a handler without
 * SA_ONSTACK runs on whatever stack it interrupts, where a goroutine's may have no room. So Go's
 * own threads block signals, a call makes room before it works (see headroom), and a call that
 * has to sleep does so here.
 */
#define _GNU_SOURCE
#include <errno.h>
#include <pthread.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/mman.h>

#include "_cgo_export.h"

static int fallback;
int *original = &fallback;
__thread struct thread *enrolled __attribute__((tls_model("initial-exec")));

static pthread_key_t key; /* Frees a thread's state when it ends. */
static int have_key;

static void note_fork(void) { *original = 0; }

/* Another key's destructor may yet call a routine, and must then enrol afresh. */
static void forget(void *t) {
    enrolled = NULL;
    free(t);
}

void block_signals(sigset_t *old) {
    sigset_t all;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, old);
}

__attribute__((constructor(101))) static void prepare_threads(void) {
    /* The kernel clears this page even for _Fork and clone, which run no atfork handler. */
    int *page = mmap(NULL, sizeof *page, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (page != MAP_FAILED && madvise(page, sizeof *page, MADV_WIPEONFORK) == 0)
        original = page;
    *original = 1;
    pthread_atfork(NULL, NULL, note_fork);
    have_key = pthread_key_create(&key, forget) == 0;
}

void shelter_handlers(void) {
    static const int unblocked[] = {SIGCHLD, SIGPROF};
    for (size_t i = 0; i < sizeof unblocked / sizeof *unblocked; i++) {
        struct sigaction action;
        if (sigaction(unblocked[i], NULL, &action) == 0 && !(action.sa_flags & SA_ONSTACK) &&
            action.sa_handler != SIG_DFL && action.sa_handler != SIG_IGN) {
            action.sa_flags |= SA_ONSTACK;
            sigaction(unblocked[i], &action, NULL);
        }
    }
}

struct thread *enrol(void) {
    struct thread *t = have_key ? calloc(1, sizeof *t) : NULL;
    if (!t || sem_init(&t->done, 0, 0) != 0 || pthread_setspecific(key, t) != 0) {
        free(t);
        return NULL;
    }
    sigset_t mask;
    int cancellable;
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancellable);
    block_signals(&mask);
    zcomgo_enrol();
    pthread_sigmask(SIG_SETMASK, &mask, NULL);
    pthread_setcancelstate(cancellable, NULL);
    return enrolled = t;
}

/* The kernel restarts sem_wait after a handler that has SA_RESTART, as it does read. */
int32_t await_job(struct thread *t) {
    int cancellable, saved = errno;
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancellable); /* The job is using the caller's memory. */
    while (sem_wait(&t->done) != 0) {
        if (!*original) /* The handler has forked. */
            return ZEFORKED;
        zcomgo_interrupt(t);
    }
    pthread_setcancelstate(cancellable, NULL);
    errno = saved;
    return t->result;
}
