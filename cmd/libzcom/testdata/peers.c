/* The C ends of the tests that have another process in them. */
#include "check.h"

static void answer(zaddr_type queue, uint32 mode) {
    for (;;) {
        message m = {.length = 0};
        int32 code = zread(&queue, mode, &m.h, m.text, sizeof m.text, &m.length, NULL);
        if (code) {
            printf("ended %d %s\n", code, zcomdetail());
            return (void)fflush(stdout);
        }
        zmhd_type tags = {.mid = {.mtagw1 = m.h.mid.mtagw2, .mtagw2 = m.h.mid.mstype}};
        OK(zsend(&m.h.mid.mzsrce, 0, &tags, m.text, m.length, NULL));
    }
}

/* Outlasts its system, and then joins the next. */
SCENARIO(echo) {
    for (;; hold()) {
        zaddr_type me = join("ECHO");
        tell("ready");
        answer(me, 0);
    }
}

SCENARIO(opener) {
    zaddr_type pool = join("POOL");
    tell("ready"), hold();
    answer(pool, 0);
}

SCENARIO(worker) {
    zaddr_type pool = {0, 0, 0};
    join("");
    OK(zname(&pool, "POOL"));
    int32 code = zread(&pool, ZCOM_ZREAD_SHARE | ZcREAD_WO_WAIT, NULL, NULL, 0, NULL, NULL);
    printf("read %d\n", code), fflush(stdout);
    answer(pool, ZCOM_ZREAD_SHARE);
}

/* Answers two calls in the other order. */
SCENARIO(contrary) {
    zaddr_type me = join("CONTRARY");
    tell("ready");
    message first = take(me, 0), second = take(me, 0);
    SAME(first.h.mid.mzaux1, second.h.mid.mzaux1), TRUE(first.h.mid.mzaux1.zlu), IS(first.h.mid.mzsrce.zlu, 0);
    OK(say(second.h.mid.mzsrce, 0, second.text)), OK(say(first.h.mid.mzsrce, ZcMODE_DEF_STATUS_WBUF, first.text));
    message response = take(me, 0);
    IS(response.h.mid.mstype, ZCOM_MSTYPE_RSLP), TEXT(response.text, first.text), OK(response.status);
    SAME(response.h.mid.mzsrce, first.h.mid.mzaux1), IS(queued(me), 0);
}

SCENARIO(subscriber) {
    zaddr_type me = join("ME"), news = {0, 0, 0}, list[2];
    OK(zname(&news, "NEWS")), OK(zset_rcvr(ZcADD_SHARED, &news, ZcNORMAL, &me));
    OK(zget_shrcvr_list(&news, 0, 2, list)), SAME(list[0], me), IS(list[1].zlu, 0);
    IS(zget_shrcvr_list(&me, 0, 2, list), ZEINVAL);
    tell("ready");
    TEXT(take(me, 0).text, "extra");
}

/* Serves one login, in which the terminal says one line. */
SCENARIO(application) {
    zaddr_type me = join("CREDIT"), processor = {0, 0, 0};
    message m = take(me, 0);
    IS(m.h.mid.mstype, ZCOM_MSTYPE_RSLT), IS(m.h.mrq.mrqcode, ZCOM_MRQCODE_STATUS), IS(m.status, IO_OK);
    OK(zname(&processor, "LOGI")), OK(say(processor, 0, "SIGNIN 000001")), OK(say(processor, 0, "SIGNOUT 000001"));
    m = take(me, 0);
    OK(say(m.h.mid.mzsrce, 0, m.text));
    m = take(me, 0);
    IS(m.h.mrq.mrqcode, ZCOM_MRQCODE_STATUS), IS(m.status, ZCOM_STATUS_DOWN);
}

/* Is the receiver of a terminal on TCP, whose caller says one line. */
SCENARIO(desk) {
    zaddr_type me = join("DESK");
    tell("ready");
    message m = take(me, 0);
    IS(m.h.mid.mstype, ZCOM_MSTYPE_RSLT), IS(m.h.mrq.mrqcode, ZCOM_MRQCODE_STATUS), IS(m.status, IO_OK);
    m = take(me, 0);
    OK(say(m.h.mid.mzsrce, 0, m.text));
    m = take(me, 0);
    IS(m.h.mrq.mrqcode, ZCOM_MRQCODE_STATUS), IS(m.status, ZCOM_STATUS_DOWN | IO_LNK_DSC);
    TEXT(zcomstatus(m.h.mrq.mrqcode, m.h.mrq.mrqstat), "Connection ended");
}

SCENARIO(flood) {
    zaddr_type sink = {0, 0, 0};
    join("FLOOD");
    OK(zname(&sink, "SINK"));
    for (uint32 n = 0;; n++)
        OK(zsend(&sink, 0, NULL, (char *)&n, sizeof n, NULL));
}

/* Runs on node 1. Node 2 has an echo, and terminal 1. */
SCENARIO(abroad) {
    zaddr_type me = join("ME"), echo = {2, 0, 0}, loop = {2, 1, 0};
    OK(zrntimer(0, 60)), OK(zrntimer(2, 60));
    UNTIL(zname(&echo, "ECHO") != ZENDOWN);
    IS(echo.node, 2), OK(say(echo, ZcMODE_WAIT, "far"));
    message m = take(me, 0);
    TEXT(m.text, "far"), IS(m.h.mid.mstype, ZCOM_MSTYPE_RPLP), IS(m.h.mid.mtagw2, ZCOM_MSTYPE_RPLP), SAME(m.h.mid.mzsrce, echo);
    zqhd_type q;
    OK(zqsze(&echo, &q)), IS(q.qtmsg, 1), IS(ztimr(&echo, 1), ZEINVAL);

    zlu_type entry;
    zptt_type ptt;
    OK(zinfo(&loop, ZcZLU_TBL, (char *)&entry, sizeof entry)), IS(entry.zltype, ZCOM_ZLTYPE_TERMINAL);
    loop.zcs = entry.zcksum;
    UNTIL((OK(zinfo(&loop, ZcPTT_TBL, (char *)&ptt, sizeof ptt)), ptt.ptdrst & ZCOM_PTDRST_UP));
    OK(zset_rcvr(ZcADD_SHARED, &loop, ZcNORMAL, &me)), IS(zset_rcvr(ZcADD_SHARED, &loop, ZcNORMAL, &me), ZEDUPRCVR);
    OK(say(loop, 0, "round"));
    m = take(me, 0);
    TEXT(m.text, "round"), IS(m.h.mid.mstype, ZCOM_MSTYPE_MSRT), SAME(m.h.mid.mzsrce, loop);
    OK(zset_rcvr(ZcDEL_SHARED, &loop, ZcNORMAL, &me));

    zconfig_type c = {{ZCOM_ZCONFIG_PORT, ZcDSC_SET_XMIT_LIMIT, 0, 0}, {.setport = {.qlimit = 5000}}};
    zcfgret_type reply;
    OK(zconfig(&me, ZcDSC_IMMEDIATE, 2, &c, &reply)), OK(reply.data.portret.status);
    OK(zevent_rcvr(&me, ZcREPLACE_EVENT, ZcNODE_STATUS, &(Zclinfo_type){2, ZcALL_NODES}));
    echo.zcs++;
    IS(say(echo, ZcMODE_WAIT, "stale"), ZEZCS);
}
