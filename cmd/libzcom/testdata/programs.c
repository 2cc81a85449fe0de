/* Queues, and messages between them. */
#include <poll.h>

#include "check.h"

SCENARIO(names) {
    zaddr_type first, again, found = {0, 0, 0};
    IS(zopen(&first, ZcPRIMARY_ZLU, "FIRST", 0), ZENOINIT);
    OK(zinit(&info));
    IS(info.sinode, 1), IS(info.sizrev, 0x0200), IS(info.siszlu1, info.sintzlu + 1), IS(info.siltsze, 400 + 32);
    IS(say(found, 0, "x"), ZENOPZ);

    OK(zopen(&first, ZcAUXILIARY_ZLU, "FIRST", 5));
    IS(first.node, 1), TRUE(first.zlu >= info.siszlu1);
    OK(zopen(&again, ZcAUXILIARY_ZLU, "FIRST", 0));
    SAME(again, first);
    IS(zopen(&again, ZCOM_ZOPEN_NEW, "FIRST", 0), ZENAME);
    TRUE(strstr(zcomdetail(), "FIRST"));
    OK(zname(&found, "FIRST"));
    SAME(found, first);
    OK(zname(&found, "first"));
    IS(found.zlu, 0);
    found.node = 9;
    IS(zname(&found, "FIRST"), ZENODE);

    zlu_type entry;
    OK(zinfo(&first, ZcZLU_TBL, (char *)&entry, sizeof entry));
    TEXT(entry.zlname, "FIRST"), IS(entry.zowner, getpid()), IS(entry.zcksum, first.zcs), IS(entry.zltype, ZCOM_ZLTYPE_PROGRAM);

    /* The first is primary until another asks to be, and the change keeps their messages in order. */
    zaddr_type second;
    OK(say(first, 0, "1"));
    OK(zopen(&second, ZcPRIMARY_ZLU, "SECOND", 0));
    OK(say(first, 0, "2"));
    message one = take(first, 0), two = take(first, 0);
    SAME(one.h.mid.mzsrce, first), SAME(two.h.mid.mzsrce, second), TEXT(one.text, "1");

    OK(zclos(&second));
    IS(say(first, 0, "x"), ZENOPZ);
    IS(zclos(&second), ZEZCS);
    OK(zopen(&again, ZcPRIMARY_ZLU, "SECOND", 0));
    IS(say(second, 0, "x"), ZEZCS);
    IS(say((zaddr_type){0, 0, 0}, 0, "x"), ZEZLU);
    IS(say((zaddr_type){0, (uint16)(info.sinzlu + 1), 0}, 0, "x"), ZEZLU);
    IS(say((zaddr_type){9, 1, 0}, 0, "x"), ZENODE);

    OK(say(first, 0, "kept"));
    OK(zinit(&info));
    IS(say(first, 0, "x"), ZENOPZ);
    TEXT(take(first, 0).text, "kept");
    IS(strlen(makezluname("LONGERNAME")), 7), OK(strncmp(makezluname("LONGERNAME"), "LO", 2)); /* The rest may be a TTY's. */
}

SCENARIO(messages) {
    zaddr_type me = join("ME"), peer = auxiliary("PEER"), third = auxiliary("THIRD");
    IS(zread(&peer, ZcREAD_WO_WAIT, NULL, NULL, 0, NULL, NULL), ZENODATA);
    IS(zpeek(&peer, ZcREAD_WO_WAIT, NULL, NULL, 0, NULL, NULL), ZENODATA);

    zmhd_type h = {.mid = {.mtagw1 = 7, .mtagw2 = 8}};
    OK(zsend(&peer, ZcMODE_DEF_STATUS_WBUF, &h, "hello", 5, NULL));
    char cut[4] = "....";
    int32 length;
    OK(zpeek(&peer, ZcREAD_W_WAIT, NULL, cut, 3, &length, NULL));
    IS(length, 5), OK(memcmp(cut, "hel.", 4)), IS(queued(peer), 1), IS(queued(me), 0);
    message m = take(peer, 0);
    TEXT(m.text, "hello"), IS(m.status, 0), IS(m.h.mid.mstype, ZCOM_MSTYPE_LPLP), IS(m.h.mid.msresp, 7), IS(m.h.mrq.mrqlen, 5);
    SAME(m.h.mid.mzsrce, me), SAME(m.h.mid.mzdest, peer), IS(m.h.mid.mtagw2, 8);
    m = take(me, 0);
    TEXT(m.text, "hello"), IS(m.h.mid.mstype, ZCOM_MSTYPE_RSLP), IS(m.h.mid.mtagw1, 7), SAME(m.h.mid.mzsrce, peer);

    /* The later ones of a row take the short way. */
    for (int i = 0; i < 4; i++)
        OK(say(peer, 0, "abcdef"));
    for (int i = 0; i < 4; i++) {
        OK(zread(&peer, 0, &h, cut, 3, &length, NULL));
        IS(length, 6), OK(memcmp(cut, "abc.", 4)), IS(h.mid.mstype, ZCOM_MSTYPE_LPLP), IS(h.mrq.mrqlen, 6);
        SAME(h.mid.mzsrce, me), SAME(h.mid.mzdest, peer);
    }
    OK(zsend(&peer, 0, NULL, NULL, 0, NULL));
    IS(take(peer, 0).length, 0);

    static char large[1 << 17];
    large[sizeof large - 1] = 'z';
    OK(zsend(&peer, 0, NULL, large, sizeof large, NULL));
    large[sizeof large - 1] = 0;
    OK(zread(&peer, 0, &h, large, sizeof large, &length, NULL));
    IS(length, sizeof large), IS(h.mrq.mrqlen, 65535), IS(large[sizeof large - 1], 'z');

    h = (zmhd_type){.mid = {.mzsrce = third}};
    OK(zsend(&peer, ZcMODE_DEF_STATUS, &h, "x", 1, NULL));
    take(peer, 0);
    IS(take(third, 0).h.mid.mstype, ZCOM_MSTYPE_RSLP);

    OK(say(peer, ZcMODE_DEF_STATUS, "x"));
    m = take(peer, ZCOM_ZREAD_QUIET);
    IS(queued(me), 0), IS(m.h.mid.msresp, ZCOM_MSRESP_DEF);

    OK(say(peer, 0, "moved")), OK(say(peer, ZcMODE_RPT_ERRS_WBUF, "discarded"));
    OK(zqmve(&peer, &third)), OK(zqmve(&peer, NULL));
    IS(zqmve(&peer, &third), ZENODATA), IS(zqmve(&peer, NULL), ZENODATA);
    TEXT(take(third, 0).text, "moved");
    m = take(me, 0);
    TEXT(m.text, "discarded"), IS(m.status, ZEZCS), IS(m.h.mid.msresp, -ZEZCS);
    for (int i = 0; i < 4; i++)
        OK(say(peer, 0, (char[]){(char)('a' + i), 0}));
    TEXT(take(peer, 0).text, "a"), OK(zqmve(&peer, NULL)), TEXT(take(peer, 0).text, "c"), TEXT(take(peer, 0).text, "d");

    OK(zmapr(&peer, &third)), OK(say(peer, 0, "diverted"));
    TEXT(take(third, 0).text, "diverted");
    IS(zqsze(&peer, &(zqhd_type){0}), ZEINVAL), IS(zmapr(&third, &peer), ZEINVAL);
    OK(zmapr(&peer, &peer)), OK(say(peer, 0, "back"));
    IS(queued(peer), 1);

    zqhd_type q;
    OK(zsetql(&peer, ZcPROGRAM_Q | ZCOM_QLIM_MFLAG, 0, 9)), OK(zqsze(&peer, &q));
    IS(q.qlimit, 9), IS(q.qflag, ZCOM_QFLAG_ENB), IS(q.qnmsg, 1);
    IS(zsetql(&peer, ZcPROGRAM_Q | ZCOM_QLIM_BFLAG, 0, 9), ZEMODE);
}

static void *send_and_wait(void *to) {
    int32 status = -1;
    OK(zsend(to, ZcMODE_WAIT, NULL, "x", 1, &status));
    return (void *)(intptr_t)status;
}

static intptr_t outcome(pthread_t thread) {
    void *result;
    OK(pthread_join(thread, &result));
    return (intptr_t)result;
}

static void *read_one(void *from) { return (void *)(intptr_t)zread(from, 0, NULL, NULL, 0, NULL, NULL); }

SCENARIO(waits) {
    join("ME");
    zaddr_type peer = auxiliary("PEER");
    pthread_t thread;
    OK(pthread_create(&thread, NULL, send_and_wait, &peer));
    IS(take(peer, 0).h.mid.msresp, ZCOM_MSRESP_PGW);
    OK(outcome(thread));

    /* A quiet reader makes the response itself. */
    OK(pthread_create(&thread, NULL, send_and_wait, &peer));
    message m = take(peer, ZCOM_ZREAD_QUIET);
    zmhd_type response = {.mid = {.mstype = ZCOM_MSTYPE_RSLP}, .mrq = {.mrqstat = IO_BUSY}};
    OK(zsend(&m.h.mid.mzsrce, ZCOM_ZSEND_MHD, &response, NULL, 0, NULL));
    IS(outcome(thread), IO_BUSY);
    IS(say(m.h.mid.mzsrce, 0, "again"), ZEZCS);

    zaddr_type doomed = auxiliary("DOOMED");
    OK(pthread_create(&thread, NULL, read_one, &doomed));
    UNTIL(waiting(doomed));
    IS(zread(&doomed, 0, NULL, NULL, 0, NULL, NULL), ZEBUSY);
    IS(zread(&doomed, ZCOM_ZREAD_SHARE, NULL, NULL, 0, NULL, NULL), ZEBUSY);
    IS(zread(&doomed, ZcREAD_WO_WAIT, NULL, NULL, 0, NULL, NULL), ZENODATA);
    OK(zclos(&doomed));
    IS(outcome(thread), ZEZCS);

    int fd;
    OK(zluopen(&peer, 0, &fd));
    struct pollfd watch = {fd, POLLIN, 0};
    IS(poll(&watch, 1, 0), 0);
    OK(ztimr(&peer, 1));
    UNTIL(poll(&watch, 1, -1) == 1);
    IS(take(peer, ZcREAD_WO_WAIT).h.mid.mstype, ZCOM_MSTYPE_TOLZ);
    OK(ztimr(&peer, 0)), OK(close(fd));

    doomed = auxiliary("DOOMED");
    OK(zluopen(&doomed, 0, &watch.fd)), OK(zclos(&doomed));
    IS(poll(&watch, 1, 0), 1), IS(zread(&doomed, ZcREAD_WO_WAIT, NULL, NULL, 0, NULL, NULL), ZEZCS), OK(close(watch.fd));
}

enum { THREADS = 4, EACH = 5000 };
static zaddr_type jobs;
static _Atomic int seen[THREADS][EACH];

static void *produce(void *number) {
    for (int job[2] = {(int)(intptr_t)number, 0}; job[1] < EACH; job[1]++)
        OK(zsend(&jobs, 0, NULL, (char *)job, sizeof job, NULL));
    return NULL;
}

static void *consume(void *unused) {
    int job[2], next[THREADS] = {0};
    for (int32 length; OK(zread(&jobs, ZCOM_ZREAD_SHARE, NULL, (char *)job, sizeof job, &length, NULL)), length > 0;) {
        TRUE(job[1] >= next[job[0]]);
        next[job[0]] = job[1] + 1;
        seen[job[0]][job[1]]++;
    }
    return unused;
}

SCENARIO(threads) {
    join("ME");
    OK(zopen(&jobs, ZcAUXILIARY_ZLU, "JOBS", 50));
    pthread_t producers[THREADS], consumers[THREADS];
    for (intptr_t i = 0; i < THREADS; i++)
        OK(pthread_create(&producers[i], NULL, produce, (void *)i)), OK(pthread_create(&consumers[i], NULL, consume, NULL));
    for (int i = 0; i < THREADS; i++)
        outcome(producers[i]);
    for (int i = 0; i < THREADS; i++)
        OK(say(jobs, 0, ""));
    for (int i = 0; i < THREADS; i++)
        outcome(consumers[i]);
    for (int i = 0; i < THREADS * EACH; i++)
        IS(seen[i / EACH][i % EACH], 1);
}
