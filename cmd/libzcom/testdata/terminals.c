/* Terminals, their tables, and reconfiguration. library_test.go has the answer file. */
#include "check.h"

static zaddr_type me;

static int32 control(zaddr_type to, uint32 rcode) {
    int32 status = -1;
    OK(zcntl(&to, ZcMODE_WAIT, rcode, NULL, NULL, 0, &status));
    return status;
}

static int receivers(zaddr_type *source, uint32 mode) {
    zaddr_type list[ZcMAX_SHARED_RCVRS + 1];
    int n = 0;
    for (OK(zget_shrcvr_list(source, mode, ZcMAX_SHARED_RCVRS + 1, list)); list[n].zlu; n++)
        IS(list[n].node, 1);
    return n;
}

static zltt_type ltt_of(zaddr_type addr) {
    zltt_type ltt;
    OK(zinfo(&addr, ZcLTT_TBL, (char *)&ltt, sizeof ltt));
    return ltt;
}

SCENARIO(traffic) {
    me = join("ME");
    zaddr_type loop = terminal(2), in = auxiliary("IN"), copy = auxiliary("COPY");
    OK(zset_rcvr(ZcADD_PRIMARY, &loop, ZcNORMAL, &in)), OK(zset_rcvr(ZcADD_SHARED, &loop, ZcNORMAL, &copy));
    IS(zset_rcvr(ZcADD_SHARED, &loop, ZcNORMAL, &copy), ZEDUPRCVR);
    IS(zset_rcvr(ZcADD_PRIMARY, &loop, ZcINB_MLTPLX, &in), ZERTYPE);
    OK(zset_rcvr(ZcDEL_PRIMARY, &loop, ZcNORMAL, &copy)); /* It is not that. */
    IS(receivers(&loop, ZcPTT_RCVRS), 1), IS(receivers(&loop, ZcLTT_RCVRS), 0), IS(receivers(&loop, ZcCONTROL_RCVRS), 0);
    zaddr_type one[2] = {loop, loop};
    OK(zget_shrcvr_list(&loop, ZcPTT_RCVRS, 1, one));
    IS(one[0].zlu, 0), SAME(one[1], loop);

    OK(say(loop, ZcMODE_DEF_STATUS | ZCOM_ZSEND_LPR, "round"));
    message m = take(in, 0);
    TEXT(m.text, "round"), IS(m.h.mid.mstype, ZCOM_MSTYPE_MSLT), IS(m.h.mrq.mrqcode, ZCOM_MRQCODE_READ), IS(m.h.mrq.mrqterm, 2);
    SAME(m.h.mid.mzsrce, loop), SAME(m.h.mid.mzdest, in), TEXT(take(copy, 0).text, "round");
    m = take(me, 0);
    IS(m.h.mid.mstype, ZCOM_MSTYPE_RSLT), IS(m.h.mrq.mrqcode, ZCOM_MRQCODE_WRITE), IS(m.status, IO_OK);

    OK(zset_rcvr(ZcADD_PRIMARY, &loop, ZcCONTROL, &copy)), OK(zset_rcvr(ZcDEL_SHARED, &loop, ZcNORMAL, &copy));
    OK(zcntl(&loop, ZCOM_ZSEND_XPS, ZCOM_MRQCODE_CNTWR, NULL, "ctl", 3, NULL));
    m = take(copy, 0);
    TEXT(m.text, "ctl"), IS(m.h.mrq.mrqtag, ZCOM_MRQTAG_CONTROL);

    OK(control(loop, ZCOM_MRQCODE_DEA)), OK(control(loop, ZCOM_MRQCODE_ACT)), OK(control(loop, ZCOM_MRQCODE_DSB));
    int32 status;
    OK(zsend(&loop, ZcMODE_WAIT, NULL, "x", 1, &status));
    IS(status, IO_DSBL), IS(say(loop, 0, "x"), ZENAVL);
    OK(control(loop, ZCOM_MRQCODE_ENB));
    IS(zcntl(&loop, 0, ZCOM_MRQCODE_TERM, NULL, NULL, 0, NULL), ZEUNIMP);
    IS(zcntl(&loop, 0, ZCOM_MRQCODE_WRITE, NULL, NULL, 0, NULL), ZEMODE);
    loop.zcs++;
    IS(say(loop, 0, "x"), ZEZCS);
}

SCENARIO(tables) {
    me = join("ME");
    zaddr_type loop = terminal(1), till = terminal(11), other = terminal(12), at = {0, 0, 0};
    zheader_type header;
    zift_type ift;
    znode_type node;
    OK(zinfo(&at, ZcHDR_TBL, (char *)&header, sizeof header)), OK(memcmp(header.hlabel, "ZMON", 4));
    OK(zinfo(&at, ZcIFT_TBL, (char *)&ift, sizeof ift)), IS(ift.iftype, ZCOM_IFTYPE_LOOPBACK), IS(ift.ifstat, ZCOM_IFSTAT_ACT);
    OK(zinfo(&at, ZcNODE_BYIDX, (char *)&node, sizeof node)), TRUE(node.flags & ZCOM_NDFLAG_LOCAL);
    at.zlu = 1;
    OK(zinfo(&at, ZcNODE_BYNUM, (char *)&node, sizeof node)), IS(node.node_num, 1);
    at.zlu = 20;
    IS(zinfo(&at, ZcNODE_BYNUM, NULL, 0), ZENODE), IS(zinfo(&at, ZcIFT_TBL, NULL, 0), ZEIFTNO);
    IS(zinfo(&at, ZcZLU_TBL, NULL, 0), ZENAVL), OK(zinfo(&at, ZcZLU_TBL | ZCOM_ZINFO_NAVL, NULL, 0));

    int32 offset, again;
    IS(zltstore(0, "BAL", ZCOM_ZLTSTORE_NA, &offset), ZENOTFOUND), IS(zltstore(0, "BAL", 6, &offset), ZEBADSIZE);
    OK(zltstore(0, "BAL", 8, &offset)), OK(zltstore(0, "BAL", 8 | ZCOM_ZLTSTORE_NA, &again));
    IS(offset, 400), IS(again, 400), IS(zltstore(0, "BIG", 64, &again), ZEBADSIZE);
    OK(zltup(&loop, "1234567", 8, offset)), IS(zltup(&loop, "x", 1, 0), ZEINVAL);
    char whole[500];
    memset(whole, '.', sizeof whole);
    OK(zinfo(&loop, ZcLTT_TBL, whole, sizeof whole));
    TEXT(whole + offset, "1234567"), IS(whole[info.siltsze], '.'), TEXT(ltt_of(loop).ltname, "Loop");

    uint32 queue;
    char held[4] = "";
    OK(zltqueue(5, "Q", &queue)), IS(queue, 1);
    OK(zsetql(&loop, ZcLOGICAL_TERM_Q, queue, 1)), OK(ltqdput(&loop, queue, "abcde", 5)), IS(ltqdput(&loop, queue, "x", 1), ZELIMIT);
    OK(ltqdget(&loop, queue, held, 3, &again)), IS(again, 3), TEXT(held, "abc");
    IS(ltqdget(&loop, queue, held, 3, &again), ZENODATA);
    IS(zltqueue(5, "", &queue), ZEINVAL), IS((int32)queue, ZEINVAL);

    zptt_type ptt;
    zaddr_type second = terminal(2);
    OK(zptup(&second, "\x35", 1, offsetof(zptt_type, ptcnfg))), OK(zsetql(&second, ZcPHYSICAL_TERM_Q | ZCOM_QLIM_BFLAG, 2, 999));
    zskey_type key = {ZcKEY_MASKED, 2, offsetof(zptt_type, ptcnfg), 1, {0x30}, {0xf0}};
    OK(ptfind(&loop, &key, &ptt, sizeof ptt)), IS(ptt.ptzlu, 2), IS(ptt.pttxqc.qlimit, 999);
    key.method = ZcKEY_PATTERN;
    IS(ptfind(&loop, &key, &ptt, sizeof ptt), ZENOTM);
    key.method = ZcKEY_TERM, key.termno = 1;
    OK(ptfind(&second, &key, &ptt, sizeof ptt)), IS(ptt.ptzlu, 1);

    zltt_type ltt;
    OK(ltfind(&till, "\x02", 1, (char *)&ltt, sizeof ltt)), IS(ltt.ltzlu, 12);
    IS(ltfind(&till, "\x03", 1, (char *)&ltt, sizeof ltt), ZENOTM);
    OK(zltmx(&till, ZcDSB_OUTB_MLTPLXG)), IS(ltt_of(till).ltflag, ZCOM_LTFLAG_IMX);
    OK(zltmx(&till, ZcDSB_INB_MLTPLXG)), OK(zltmx(&till, ZcENB_OUTB_MLTPLXG)), IS(ltt_of(till).ltflag, ZCOM_LTFLAG_OMX);
    OK(zltmg(&other, &loop)), IS(ltt_of(loop).ltgzlk, 12), IS(zltmg(&till, &loop), ZEINVAL);
}

static zcfgret_type configure(uint16 config, uint16 action, zconfig_type *request) {
    zcfgret_type reply;
    request->header = (zcfghdr_type){config, action, 3, 4};
    OK(zconfig(&me, ZcDSC_IMMEDIATE, 0, request, &reply));
    IS(reply.header.action, action), IS(reply.header.tag2, 4);
    return reply;
}

static void expect_event(uint32 class, int32 about) {
    message m = take(me, 0);
    zevent_type event;
    memcpy(&event, m.text, sizeof event);
    IS(m.h.mid.mstype, ZCOM_MSTYPE_LSEM), IS(event.setype, ZCOM_SETYPE_RECONFIG), IS(event.senode, 1);
    IS(event.sedata.recfg.cfg_class, class), IS((int32)event.sedata.recfg.cfg_info1, about);
}

SCENARIO(reconfiguration) {
    me = join("ME");
    OK(zevent_rcvr(&me, ZcADD_EVENT, ZcDYN_CONFIG, NULL)), IS(zevent_rcvr(&me, ZcADD_EVENT, ZcDYN_CONFIG, NULL), ZEDUPRCVR);
    zconfig_type c = {.data.setctl = {ZcCLASS_USER, 6}};
    OK(configure(ZCOM_ZCONFIG_CNTL, ZcDSC_SEND_RECFG, &c).data.ctlret.error);
    expect_event(ZcCLASS_USER, 6);

    c = (zconfig_type){.data.setterm = {.ltt = {.ltname = "New", .ltbrch = 12}, .ptt = {.ptoptn = 5}}};
    zcfgret_type reply = configure(ZCOM_ZCONFIG_TERM, ZcDSC_CREATE_LTT_PTT, &c);
    zaddr_type made = reply.data.termret.zaddr;
    OK(reply.data.termret.error), IS(made.zlu, 3), IS(ltt_of(made).ltbrch, 12), TEXT(ltt_of(made).ltname, "New");
    expect_event(ZcCLASS_TERM, 3);
    zptt_type ptt;
    OK(zinfo(&made, ZcPTT_TBL, (char *)&ptt, sizeof ptt)), IS(ptt.ptoptn, 5);

    Zclinfo_type watch = {0, 0};
    OK(zevent_rcvr(&me, ZcREPLACE_EVENT, ZcNODE_STATUS, &watch));
    IS(receivers(NULL, ZcDSC_RCVRS), 0), IS(receivers(&me, ZcNODE_RCVRS), 1);
    OK(zevent_rcvr(&me, ZcDELETE_EVENT, ZcALL_EVENTS, &watch)), IS(receivers(&me, ZcNODE_RCVRS), 0);

    c.data.setterm.zaddr = made, c.data.setterm.portno = 1;
    IS(configure(ZCOM_ZCONFIG_TERM, ZcDSC_CREATE_LTT_PTT, &c).data.termret.error, ZENAME), TRUE(strstr(zcomdetail(), "ZLU 3"));
    OK(configure(ZCOM_ZCONFIG_TERM, ZcDSC_CLEAR_TERM, &c).data.termret.error);
    OK(configure(ZCOM_ZCONFIG_TERM, ZcDSC_MOVE_TERM, &c).data.termret.error), IS(ltt_of(made).ltport, 1);
    c.data.setterm.zaddr.zlu = 7, c.data.setterm.daddr = made;
    c.data.setterm.zaddr = configure(ZCOM_ZCONFIG_TERM, ZcDSC_CREATE_LTT_ON_PTT, &c).data.termret.zaddr;
    IS(ltt_of(made).ltgzlk, 7);
    OK(configure(ZCOM_ZCONFIG_TERM, ZcDSC_DELETE_TERM, &c).data.termret.error);
    IS(configure(ZCOM_ZCONFIG_TERM, ZcDSC_DELETE_TERM, &c).data.termret.error, ZEZCS);

    zheader_type h;
    c = (zconfig_type){.data.setsys = {"Renamed", 100}};
    for (uint16 action = ZcDSC_MOD_SYS_NAME; action <= ZcDSC_SET_PORT_XMIT_LIMIT; action++, c.data.setsys.qlimit++)
        OK(configure(ZCOM_ZCONFIG_SYS, action, &c).data.sysret.error);
    OK(configure(ZCOM_ZCONFIG_CNTL, ZcDISABLE_DSC, &c).data.ctlret.error), OK(zinfo(&me, ZcHDR_TBL, (char *)&h, sizeof h));
    TEXT(h.hsname, "Renamed"), IS(h.hpqlim, 101), IS(h.hmaxtx, 102), IS(h.hunack, 103), IS(h.hiplim, 104), IS(h.hcstate, -1);
    OK(configure(ZCOM_ZCONFIG_CNTL, ZcENABLE_DSC, &c).data.ctlret.error);

    zaddr_type loop = terminal(1);
    c = (zconfig_type){.data.setport = {.qlimit = 5000}};
    OK(configure(ZCOM_ZCONFIG_PORT, ZcDSC_SET_XMIT_LIMIT, &c).data.portret.status);
    OK(configure(ZCOM_ZCONFIG_PORT, ZcDSC_DISABLE_PORT, &c).data.portret.status);
    UNTIL((OK(zinfo(&loop, ZcPTT_TBL, (char *)&ptt, sizeof ptt)), !(ptt.ptdrst & ZCOM_PTDRST_UP)));
    OK(configure(ZCOM_ZCONFIG_PORT, ZcDSC_ENABLE_PORT, &c).data.portret.status);
    terminal(1);
    c.data.setport.portno = 5;
    reply = configure(ZCOM_ZCONFIG_PORT, ZcDSC_ENABLE_PORT, &c);
    IS(reply.data.portret.status, ZENOTFOUND), IS(reply.data.portret.portno, 5);

    int32 status;
    zpconf_type line = {0};
    IS(zport(0, 0, ZCOM_MRQCODE_PORT, 0, line, &status), ZEUNIMP);
    IS(zport(0, 0, ZCOM_MRQCODE_PORT, 5, line, &status), ZECTYPE), IS(zport(99, 0, ZCOM_MRQCODE_PORT, 0, line, &status), ZEIFTNO);
    c.header.action = ZcDSC_BAUD_RATE;
    IS(zconfig(&me, 0, 0, &c, &reply), ZEUNIMP), IS(zconfig(&me, ZcDSC_DEFERRED, 0, &c, &reply), ZEMODE);
}

/* Works as HP's multiplexers do, with a header of one byte. */
SCENARIO(multiplexer) {
    me = join("MUX");
    zaddr_type till = terminal(12);
    OK(zset_rcvr(ZcADD_PRIMARY, &till, ZcINB_MLTPLX, &me)), OK(zset_rcvr(ZcADD_PRIMARY, &till, ZcOUTB_MLTPLX, &me));
    tell("multiplexing");
    const uint32 whole = ZCOM_ZSEND_MHD | ZCOM_ZSEND_NOMX;
    for (;;) {
        message m = take(me, 0);
        zmid_type *id = &m.h.mid;
        char wrapped[257];
        zltt_type ltt;
        if (id->mstype == ZCOM_MSTYPE_LPLT) {
            wrapped[0] = ltt_of(id->mzdest).ltaddr[0];
            memcpy(wrapped + 1, m.text, (size_t)m.length);
            id->mzaux1 = id->mzsrce, id->mzsrce = me;
            OK(zsend(&id->mzdest, whole, &m.h, wrapped, m.length + 1, NULL));
        } else if (id->mstype == ZCOM_MSTYPE_MSLT) {
            OK(ltfind(&id->mzsrce, m.text, 1, (char *)&ltt, sizeof ltt));
            id->mzsrce = (zaddr_type){0, ltt.ltzlu, ltt.ltzcs};
            OK(zsend(&ltt.ltzprcvr, ZCOM_ZSEND_MHD, &m.h, m.text + 1, m.length - 1, NULL));
        } else if (m.h.mrq.mrqcode == ZCOM_MRQCODE_WRITE) {
            OK(zsend(&id->mzaux1, whole, &m.h, m.text + 1, m.length ? m.length - 1 : 0, NULL));
        }
    }
}
