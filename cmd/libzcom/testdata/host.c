/* What the library owes the program that has loaded it. */
#include <setjmp.h>
#include <signal.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <sys/wait.h>

#include "../thread.h"
#include "check.h"

SCENARIO(bad_arguments) {
    IS(zinit(NULL), ZEINVAL);
    zaddr_type me = join("ME"), loop = terminal(1), list[1];
    char b[400], name[2000] = "";
    int32 n;
    uint32 u;
    int fd;
    zconfig_type c = {.header = {ZCOM_ZCONFIG_CNTL, ZcENABLE_DSC, 0, 0}};
    zcfgret_type r;
    zskey_type key = {.method = ZcKEY_TERM}, outside = {.method = ZcKEY_MASKED, .offset = 399, .len = 2};
    memset(name, 'n', sizeof name - 1);
    OK(say(me, 0, "first")), OK(say(me, 0, "kept")), take(me, 0), OK(ltqdput(&loop, 1, "kept", 5));

    int32 invalid[] = {
        zopen(NULL, 0, "A", 0), zopen(list, 0, NULL, 0), zopen(list, 0, name, 0), zopen(list, 0, "12", 0),
        zopen(list, 0, "A", 1u << 31), zopen(list, 0, "ME", 1u << 31), zclos(NULL), zclos(&loop),
        zname(NULL, "A"), zname(&me, NULL), zname(&me, "12"), zname(&me, ""),
        zluopen(NULL, 0, &fd), zluopen(&me, 0, NULL), zluopen(&loop, 0, &fd),
        zmapr(NULL, &me), zmapr(&me, NULL), zmapr(&loop, &me), ztimr(NULL, 1), ztimr(&me, -1), ztimr(&me, 32768), ztimr(&loop, 1),
        zrntimer(0, 0), zrntimer(0, 65536),
        zsend(NULL, 0, NULL, b, 1, NULL), zsend(&me, 0, NULL, NULL, 1, NULL), zsend(&me, 0, NULL, b, -1, NULL),
        zsend(&me, ZCOM_ZSEND_MHD, NULL, b, 1, NULL), zsend(&me, ZCOM_ZSEND_MHD, &(zmhd_type){.mid.mstype = 16}, b, 1, NULL),
        zcntl(NULL, 0, 7, NULL, NULL, 0, NULL), zcntl(&me, 0, 7, NULL, NULL, 0, NULL), zcntl(&loop, 0, 3, NULL, NULL, 1, NULL),
        zread(NULL, 0, NULL, b, 1, NULL, NULL), zread(&me, 0, NULL, NULL, 1, NULL, NULL), zread(&me, 0, NULL, b, -1, NULL, NULL),
        zread(&loop, 0, NULL, b, 1, NULL, NULL), zpeek(NULL, 0, NULL, b, 1, NULL, NULL), zpeek(&me, 0, NULL, b, -1, NULL, NULL),
        zqmve(NULL, &me), zqmve(&me, &loop), zqsze(NULL, (zqhd_type *)b), zqsze(&me, NULL), zqsze(&loop, (zqhd_type *)b),
        zsetql(NULL, 0, 0, 1), zsetql(&me, 0, 0, 1u << 31), zsetql(&loop, 1, 5, 1), zsetql(&loop, 2, 4, 1), zsetql(&me, 2, 0, 1),
        zset_rcvr(1, NULL, 0, &me), zset_rcvr(1, &loop, 0, NULL), zset_rcvr(1, &loop, 0, &loop), zset_rcvr(1, &me, 0, &me),
        zevent_rcvr(NULL, 1, ZcDYN_CONFIG, NULL), zevent_rcvr(&me, 1, ZcNODE_STATUS, NULL),
        zget_shrcvr_list(NULL, 0, 1, list), zget_shrcvr_list(&loop, 0, 0, list), zget_shrcvr_list(&loop, 0, 1, NULL),
        zinfo(NULL, 0, b, 1), zinfo(&me, 0, NULL, 1), zinfo(&me, 0, b, -1), zinfo(&me, ZcLTT_TBL, b, 1),
        zltup(NULL, b, 1, 328), zltup(&loop, NULL, 1, 328), zltup(&loop, b, 1, INT32_MAX), zltup(&loop, b, 1, -1),
        zptup(NULL, b, 1, 368), zptup(&loop, b, 33, 368),
        zltstore(0, NULL, 4, &n), zltstore(0, "A", 4, NULL), zltstore(65536, "A", 4, &n), zltstore(0, name, 4, &n),
        zltqueue(0, NULL, &u), zltqueue(0, "A", NULL), ltqdput(NULL, 1, b, 1), ltqdput(&loop, 5, b, 1), ltqdput(&loop, 1, b, -1),
        ltqdget(NULL, 1, b, 1, &n), ltqdget(&loop, 1, NULL, 1, &n), ltqdget(&loop, 1, b, 1, NULL), ltqdget(&loop, ~0u, b, 1, &n),
        ltfind(NULL, b, 1, b, 1), ltfind(&loop, NULL, 1, b, 1), ltfind(&loop, b, -1, b, 1), ltfind(&loop, b, 1, NULL, 1),
        ptfind(NULL, &key, NULL, 0), ptfind(&loop, NULL, NULL, 0), ptfind(&loop, &key, NULL, 1), ptfind(&loop, &outside, NULL, 0),
        zltmx(NULL, 1), zltmg(NULL, &loop), zltmg(&loop, NULL), zport(0, 0, 14, 0, (zpconf_type){0}, NULL),
        zconfig(NULL, 0, 0, &c, &r), zconfig(&me, 0, 0, NULL, &r), zconfig(&me, 0, 0, &c, NULL),
    };
    for (size_t i = 0; i < sizeof invalid / sizeof *invalid; i++)
        IS(invalid[i] * 1000 - (int)i, ZEINVAL * 1000 - (int)i); /* So that a failure shows which. */

    int32 modes[] = {
        say(me, 3, ""), say(me, 9, ""), say(me, 0x100, ""), say(me, ZCOM_ZSEND_XPS | ZCOM_ZSEND_LPR, ""),
        zread(&me, 2, NULL, b, 1, NULL, NULL), zluopen(&me, 1, &fd), zsetql(&me, 3, 0, 1), zsetql(&me, 0xc000, 0, 1),
        zset_rcvr(0, &loop, 0, &me), zset_rcvr(1, &loop, 4, &me), zset_rcvr(ZcADD_SHARED, &loop, ZcOUTB_MLTPLX, &me),
        zevent_rcvr(&me, 0, ZcDYN_CONFIG, NULL), zevent_rcvr(&me, 1, 4, NULL), zget_shrcvr_list(&loop, 5, 1, list),
        zinfo(&me, 7, b, 1), zltmx(&loop, 0), ptfind(&loop, &(zskey_type){.method = 0}, NULL, 0), zconfig(&me, 0, 0, &(zconfig_type){.header.config = 0}, &r),
    };
    for (size_t i = 0; i < sizeof modes / sizeof *modes; i++)
        IS(modes[i] * 1000 - (int)i, ZEMODE * 1000 - (int)i);

    IS(zsend(&me, 0, NULL, b, INT32_MAX, NULL), ZETOOLARGE), IS(zrntimer(9, 5), ZENODE), OK(zrntimer(1, 5));
    TRUE(makezluname(NULL) == NULL), TEXT(zcomerror(5), "Unknown error"), TEXT(zcomstatus(2, INT32_MAX), "Unknown status");
    zcomlname(NULL);
    TEXT(take(me, ZcREAD_WO_WAIT).text, "kept"), OK(ltqdget(&loop, 1, b, 5, &n)), TEXT(b, "kept");
}

static void refused_in(pid_t child, zaddr_type queue) {
    if (child == 0) {
        IS(zinit(&info), ZEFORKED), IS(say(queue, 0, "x"), ZEFORKED), IS(zread(&queue, 0, NULL, NULL, 0, NULL, NULL), ZEFORKED);
        TRUE(makezluname("A") == NULL), TRUE(strstr(zcomerror(ZEFORKED), "fork")), TRUE(strstr(zcomstatus(0, 0), "fork"));
        zcomlname("A"), zcomlog(0, 0, 0);
        exit(0);
    }
    int status;
    IS(waitpid(child, &status, 0), child), OK(status);
}

SCENARIO(forks) {
    refused_in(fork(), (zaddr_type){0, 0, 0});
    zaddr_type me = join("ME");
    refused_in(fork(), me);
    refused_in((pid_t)syscall(SYS_clone, SIGCHLD, 0, 0, 0, 0), me); /* This runs no atfork handler. */
    OK(say(me, 0, "still here")), TEXT(take(me, 0).text, "still here");
}

static void say_farewell(void *queue) {
    enum { size = sizeof(struct thread) };
    char *reused = malloc(size); /* This is the block that the library has just freed. */
    memset(reused, 0, size);
    IS(zopen(NULL, 0, "A", 0), ZEINVAL), OK(say(*(zaddr_type *)queue, 0, "farewell"));
    IS(memcmp(reused, (char[size]){0}, size), 0), TRUE(strstr(zcomdetail(), "zap"));
    free(reused);
}

static void *visit(void *queue) {
    pthread_key_t key; /* It is younger than the library's, so its destructor runs later. */
    OK(pthread_key_create(&key, say_farewell)), OK(pthread_setspecific(key, queue));
    OK(say(*(zaddr_type *)queue, 0, "hello"));
    return NULL;
}

SCENARIO(calls_from_a_destructor) {
    zaddr_type me = join("ME");
    pthread_t thread;
    OK(pthread_create(&thread, NULL, visit, &me)), OK(pthread_join(thread, NULL));
    TEXT(take(me, 0).text, "hello"), TEXT(take(me, 0).text, "farewell");
}

static _Atomic int signals, enough;
static zaddr_type rescue;

/* It needs more stack than a new goroutine has. */
static void count(int number) {
    volatile char room[12000];
    for (size_t i = 0; i < sizeof room; i++)
        room[i] = (char)number;
    signals++;
}

static void *send_late(void *unused) {
    for (int before = signals; signals < before + 20;)
        usleep(200);
    OK(say(rescue, 0, "late"));
    return unused;
}

static void *keep_busy(void *unused) {
    for (zaddr_type mine = auxiliary(""); !enough;)
        OK(say(mine, 0, "busy")), TEXT(take(mine, 0).text, "busy");
    return unused;
}

static sigjmp_buf faulted;
static void survive(int number) { siglongjmp(faulted, number); }

SCENARIO(host_signals) {
    zaddr_type me = rescue = join("ME"), shut = auxiliary("SHUT");
    OK(zsetql(&shut, ZcPROGRAM_Q, 0, 0));

    /* None of the library's threads takes a signal that the host has blocked. */
    sigset_t set;
    int got;
    sigemptyset(&set), sigaddset(&set, SIGTERM), pthread_sigmask(SIG_BLOCK, &set, NULL);
    OK(kill(getpid(), SIGTERM)), OK(sigwait(&set, &got)), IS(got, SIGTERM);

    struct sigaction action = {.sa_handler = count};
    OK(sigaction(SIGALRM, &action, NULL));
    OK(setitimer(ITIMER_REAL, &(struct itimerval){{0, 500}, {0, 500}}, NULL));
    IS(zread(&me, 0, NULL, NULL, 0, NULL, NULL), ZEINTR), IS(zpeek(&me, 0, NULL, NULL, 0, NULL, NULL), ZEINTR);
    IS(say(shut, 0, "x"), ZEINTR), IS(queued(shut), 0);

    action.sa_flags = SA_RESTART;
    OK(sigaction(SIGALRM, &action, NULL));
    pthread_t thread;
    OK(pthread_create(&thread, NULL, send_late, NULL));
    TEXT(take(me, 0).text, "late"), OK(pthread_join(thread, NULL));

    /* Now they land in the middle of calls, whose goroutines' stacks lie side by side. */
    pthread_t crowd[8];
    for (int i = 0; i < 8; i++)
        OK(pthread_create(&crowd[i], NULL, keep_busy, NULL));
    for (int before = signals; signals < before + 1000; usleep(200))
        for (int i = 0; i < 8; i++)
            OK(pthread_kill(crowd[i], SIGALRM));
    enough = 1;
    for (int i = 0; i < 8; i++)
        OK(pthread_join(crowd[i], NULL));
    OK(setitimer(ITIMER_REAL, &(struct itimerval){{0, 0}, {0, 0}}, NULL));

    signal(SIGSEGV, survive);
    if (!(got = sigsetjmp(faulted, 1)))
        raise(SIGSEGV);
    IS(got, SIGSEGV);
}

SCENARIO(broken_pipe) {
    int ends[2];
    join("ME");
    OK(pipe(ends)), OK(close(ends[0]));
    IS(write(ends[1], "x", 1), 1); /* SIGPIPE ends the process first. */
}

SCENARIO(logs) {
    zcomlname("TILL");
    zcomlog(42, 7, 4, ZCOM_AT_STR, "desk", ZCOM_AT_SINT, -3, ZCOM_AT_ZERROR, ZENOPZ, ZCOM_AT_STR, NULL);
    zcomlog(ZEZCS, 8, 0);
}

SCENARIO(logs_to_a_broken_pipe) {
    int ends[2];
    OK(pipe(ends)), OK(close(ends[0])), IS(dup2(ends[1], STDERR_FILENO), STDERR_FILENO);
    zcomlog(0, 0, 0);
    TRUE(strstr(zcomdetail(), "broken pipe"));
}
