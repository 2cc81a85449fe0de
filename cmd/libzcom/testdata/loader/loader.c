/*
 * Checks that loading the library leaves the process as it was. It is built twice, to load the
 * library at start and with dlopen, and is run with a soft limit of 256 files and SIGPIPE ignored.
 */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>
#include <zcom/zcomcall.h>

#define CHECK(condition) \
    if (!(condition))    \
    fprintf(stderr, "line %d: %s is false\n", __LINE__, #condition), exit(1)

static struct rlimit files(void) {
    struct rlimit limit;
    CHECK(getrlimit(RLIMIT_NOFILE, &limit) == 0);
    return limit;
}

static void check_signals(void) {
    sigset_t mask;
    CHECK(sigprocmask(SIG_BLOCK, NULL, &mask) == 0 && sigisemptyset(&mask));
    for (int number = 1; number <= SIGSYS; number++) {
        struct sigaction action;
        CHECK(sigaction(number, NULL, &action) == 0);
        int documented = number == SIGSEGV || number == SIGBUS || number == SIGFPE || number == SIGURG;
        CHECK(documented || action.sa_handler == SIG_DFL || action.sa_handler == SIG_IGN);
        CHECK(number != SIGPIPE || action.sa_handler == SIG_IGN);
    }
}

int main(int argc, char **argv) {
    CHECK(errno == 0 && argc == 2);
    int linked = strcmp(argv[1], "linked") == 0;
    CHECK((dlopen("libzcom_c.so", RTLD_LAZY | RTLD_NOLOAD) != NULL) == linked);
    void *library = dlopen("libzcom_c.so", RTLD_LAZY);
    CHECK(library);
    CHECK(files().rlim_cur == 256);

    /* The host's own limit must last, though it is set at once. */
    struct rlimit own = {128, files().rlim_max};
    CHECK(setrlimit(RLIMIT_NOFILE, &own) == 0);
    check_signals();

    for (int fd = 3; fd < 256; fd++) /* As many a daemon begins. */
        close(fd);
    CHECK(unsetenv("ZCOM_SYSTEM") == 0); /* So zinit looks for "default". */
    int32 (*join)(zsinfo_type *) = dlsym(library, "zinit");
    zsinfo_type info;
    CHECK(join && join(&info) == 0);

    CHECK(getenv("ZCOM_SYSTEM") == NULL);
    CHECK(files().rlim_cur == 128);
    CHECK(system("test $(ulimit -Sn) = 128 && kill -PIPE $$") == 0); /* A child inherits both. */
    check_signals();
    return 0;
}
