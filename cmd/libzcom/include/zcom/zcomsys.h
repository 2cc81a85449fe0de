/*
 * zcomsys.h: addresses, message headers, events, and the records that zinfo copies.
 * "Ours" marks what HP's manuals lack, or give no number for. All is in native byte
 * order, and each of HP's pointers is a 64-bit offset into the segment.
 */
#ifndef ZCOM_ZCOMSYS_H
#define ZCOM_ZCOMSYS_H

#include <stdint.h>

/* Define ZCOM_NO_SHORT_TYPES if another header has these. */
#ifndef ZCOM_NO_SHORT_TYPES
typedef int8_t int8;
typedef uint8_t uint8;
typedef int16_t int16;
typedef uint16_t uint16;
typedef int32_t int32;
typedef uint32_t uint32;
#endif

/* Stops the build if a compiler option or pragma has changed a layout. */
#if defined(__cplusplus) && __cplusplus >= 201103L
#define ZCOM_PIN_(type, size) static_assert(sizeof(type) == (size), #type " has the wrong size")
#elif defined(__STDC_VERSION__) && __STDC_VERSION__ >= 201112L
#define ZCOM_PIN_(type, size) _Static_assert(sizeof(type) == (size), #type " has the wrong size")
#else
#define ZCOM_PIN_(type, size) typedef char type##_size_[sizeof(type) == (size) ? 1 : -1]
#endif

#define ZCOM_MAXQLIM       0x7FFFFFFF /* The highest queue limit. */
#define ZCOM_MAXNAME       63         /* Ours: the most bytes in a ZLU's name. */
#define ZCOM_NHOST         4          /* Links to a node. */
#define ZcMAX_SHARED_RCVRS 64

typedef struct {
    uint16_t node; /* 0 means this node. */
    uint16_t zlu;
    uint16_t zcs; /* The ZLU's checksum. */
} zaddr_type;
ZCOM_PIN_(zaddr_type, 6);

/* mstype. */
#define ZCOM_MSTYPE_MSLT   1 /* Input from a terminal. */
#define ZCOM_MSTYPE_LPLP   2 /* From a program. */
#define ZCOM_MSTYPE_TOLZ   3 /* A tick of ztimr's. */
#define ZCOM_MSTYPE_LPLT   4 /* For a terminal, come to its multiplexer. */
#define ZCOM_MSTYPE_LSEM   5 /* An event; the data is a zevent_type. */
#define ZCOM_MSTYPE_RSLT   6 /* A terminal's response or unsolicited status. */
#define ZCOM_MSTYPE_RSLP   7 /* A program's response. */
#define ZCOM_MSTYPE_REMOTE 0x08
#define ZCOM_MSTYPE_MSRT   9
#define ZCOM_MSTYPE_RPLP   10
#define ZCOM_MSTYPE_TORZ   11
#define ZCOM_MSTYPE_RPLT   12
#define ZCOM_MSTYPE_RSEM   13
#define ZCOM_MSTYPE_RSRT   14
#define ZCOM_MSTYPE_RSRP   15

/* msresp, in types 2, 4, 10 and 12. In the others it is 0, or an error code without its sign. */
#define ZCOM_MSRESP_ERR 0x01
#define ZCOM_MSRESP_DEF 0x02
#define ZCOM_MSRESP_BFR 0x04
#define ZCOM_MSRESP_PGW 0x08
#define ZCOM_MSRESP_XPS 0x40
#define ZCOM_MSRESP_LPR 0x80

/* mrqcode, and zcntl's rcode. */
#define ZCOM_MRQCODE_UND    0
#define ZCOM_MRQCODE_READ   1
#define ZCOM_MRQCODE_WRITE  2
#define ZCOM_MRQCODE_CNTWR  3
#define ZCOM_MRQCODE_STDT   4
#define ZCOM_MRQCODE_STATUS 5
#define ZCOM_MRQCODE_TERM   6
#define ZCOM_MRQCODE_ENB    7
#define ZCOM_MRQCODE_DSB    8
#define ZCOM_MRQCODE_ACT    9
#define ZCOM_MRQCODE_DEA    10
#define ZCOM_MRQCODE_DEL    11
#define ZCOM_MRQCODE_CLEAR  12 /* Ours: drop the connection, and fail all output. */
#define ZCOM_MRQCODE_PORT   14
#define ZCOM_MRQCODE_MULTI  15

#define ZCOM_MRQTAG_CONTROL 0x02 /* The input is a control message. The name is ours. */

typedef struct {
    uint8_t mstype, msresp;
    zaddr_type mzdest, mzsrce;
    uint16_t mtagw1, mtagw2; /* The sender's, which come back in a response. */
    zaddr_type mzaux1;       /* Where a multiplexer keeps the first sender. */
} zmid_type;

typedef struct {
    uint8_t mrqcode, mrqterm, mrqstat, mrqtag;
    uint16_t mrqlen; /* The data's length, or 65535 if that is more. */
} zmrq_type;

typedef struct {
    zmid_type mid;
    zmrq_type mrq;
} zmhd_type;
ZCOM_PIN_(zmhd_type, 30);

/* setype. The numbers are ours, and there are no events about cards. */
#define ZCOM_SETYPE_NODE     1
#define ZCOM_SETYPE_RECONFIG 2
#define ZCOM_SETYPE_CARD     3

/* cfg_class. All but the first are ours. */
#define ZcCLASS_X25    1
#define ZcCLASS_TERM   2    /* cfg_info1 is the ZLU, negated if it was deleted. */
#define ZcCLASS_PORT   3    /* cfg_info1 is the interface times 256, plus the port. */
#define ZcCLASS_SYSTEM 4
#define ZcCLASS_USER   1000 /* The first that programs may use. */

/* reason. */
#define ZcSE_CARD_ADDED        1
#define ZcSE_CARD_SUSPENDED    2
#define ZcSE_CARD_REMOVED      3
#define ZcSE_CARD_REPLACED     4
#define ZcSE_CARD_STOPPED      5
#define ZcSE_CARD_FAILED       6
#define ZcSE_CARD_USER_RESTART 7
#define ZcSE_CARD_FAIL_RESTART 8
#define ZcSE_CARD_RESTRT_CMPLT 9

/* An event's message has the first 16 bytes of this. */
typedef struct {
    uint8_t setype, seflag;
    uint16_t senode; /* The node that reports it. */
    uint32_t setime; /* Seconds since 1970. */
    union {
        struct {
            uint16_t node_num;
            int8_t nstat; /* 1 if it came up, -1 if it went down, else 0. */
            int8_t spare; /* Ours: 1 if it has been cold-started. */
            int8_t hstat[ZCOM_NHOST];
        } node;
        struct {
            uint32_t cfg_class, cfg_info1;
        } recfg;
        struct {
            uint8_t reason, iftno, bus_addr_len;
            uint16_t bus_addr[7], card_addr;
        } card;
    } sedata;
} zevent_type;
ZCOM_PIN_(zevent_type, 28);

#define ZCOM_QFLAG_ENB 0x01

typedef struct {
    uint32_t qnmsg, qlimit;
    uint64_t qhead, qtail;
    uint32_t qmmax, qtmsg, qbytes; /* The peak, the total ever queued, and pool bytes. */
    uint16_t qwaiter, qflag;
    uint32_t qfdata;
    int32_t spare1;
    uint64_t qfunc;
} zqhd_type;
ZCOM_PIN_(zqhd_type, 56);

typedef struct {
    uint16_t qlbgrp;
    char qlbnam[8];
    uint16_t qlbqnb;
    char qlbrsv[4];
} zqlb_type;

typedef struct {
    uint16_t slbgrp;
    char slbnam[8];
    uint16_t slbsze;
    int16_t slboff;
    char slbrsv[2];
} zslb_type;

/* The system's header. */
typedef struct {
    char hlabel[4];
    uint16_t hzrevc, htrevc;
    char hname1[256], hname2[256], hsname[80];
    uint64_t hssoff;
    uint32_t hsssize, hbpsize;
    uint16_t hndmax, hzlmax, htmzlu, hspzlu, hspzl1, hltdsze;
    uint16_t hltmax, hptmax, hncard, hnresp, hnltql, hnltsl;
    uint64_t hpntbl, hpzlu, hpttbl, hpptbl, hpiftp, hpresp, hpques, hpbffr;
    uint32_t hpqlim, hunack, hmaxtx, hiplim, hctotal;
    int16_t hcstate;
    uint16_t hcswait;
    zqhd_type hrdataq;
    int32_t hndpid, hndsig;
    uint32_t hnidle, hnhigh, hnlow;
    uint16_t hnwait, hlclnd;
    zqlb_type hltqtb[20];
    zslb_type hltstb[20];
    uint64_t DSC_ercvrs;
    uint32_t etplim;
    int32_t hostype;
} zheader_type;
ZCOM_PIN_(zheader_type, 1464);

/* ltflag and ltstat. ptdrst has ltstat's bits. */
#define ZCOM_LTFLAG_OMX 0x8000
#define ZCOM_LTFLAG_IMX 0x4000
#define ZCOM_LTSTAT_ENB 0x8000
#define ZCOM_LTSTAT_ACT 0x4000
#define ZCOM_LTSTAT_UP  0x2000
#define ZCOM_PTDRST_ENB 0x8000
#define ZCOM_PTDRST_ACT 0x4000
#define ZCOM_PTDRST_UP  0x2000

/* A logical terminal. Its extension, of hltdsze bytes, follows it. */
typedef struct {
    uint16_t ltzlu, ltzcs, ltmux;
    uint8_t ltport, ltterm;
    uint64_t ltpterm;
    uint16_t ltgzlk, ltdevc, lttype, ltflag;
    zaddr_type ltzmxp, ltzprcvr;
    int32_t spare1;
    uint64_t ltzshrcvrs;
    zqhd_type lthldq, lthdqn[4];
    char ltaddr[10]; /* zltup may write from here on. */
    uint16_t ltstat;
    uint32_t ltcwct, lttxct, ltrxct, lterct;
    uint16_t ltapno, ltinst, ltbrch, ltwork, ltarea;
    char ltname[30];
    int32_t spare2;
} zltt_type;
ZCOM_PIN_(zltt_type, 400);

/* A physical terminal: one connection. */
typedef struct {
    uint16_t ptzlu, ptzcs, ptmux;
    uint8_t ptport, ptterm;
    uint16_t ptmx_term, subch;
    zaddr_type ptzprcvr, ptzpctl_rcvr;
    uint64_t ptzshrcvrs, ptzshctlrcvrs, ptlist;
    uint64_t pttxlx;
    zqhd_type pttxqx;
    uint64_t pttxla;
    zqhd_type pttxqa;
    uint64_t pttxlb;
    zqhd_type pttxqb, pttxqc;
    char pendg_txreq[56]; /* The system's own. */
    uint16_t ptpzlk, ptdrst, ptfwst, pttype, scfg_len;
    char spec_cfg[6];
    uint16_t ptpoll; /* zptup may write from here on. */
    uint16_t ptslct, ptoptn, ptvcno;
    char ptcnfg[8];
    uint32_t ptcwct, pttxct, ptrxct, pterct;
} zptt_type;
ZCOM_PIN_(zptt_type, 400);

/* The remaining records have our layouts, and HP's names for the fields that HP's had. */

#define ZCOM_ZLTYPE_UNDEFINED 0
#define ZCOM_ZLTYPE_TERMINAL  1
#define ZCOM_ZLTYPE_PROGRAM   2
#define ZCOM_ZLTYPE_MAPPED    3

typedef struct {
    uint16_t zcksum, zltype, zpoint, zmpzlu, zmpzcs, spare1;
    int32_t zowner;
    int64_t ztimer, zclock; /* In nanoseconds: the period, and the next tick by CLOCK_MONOTONIC. */
    char zlname[ZCOM_MAXNAME + 1];
} zlu_type;
ZCOM_PIN_(zlu_type, 96);

#define ZCOM_IFTYPE_TCP      32
#define ZCOM_IFTYPE_LOOPBACK 33
#define ZCOM_IFSTAT_BOOT     0
#define ZCOM_IFSTAT_NOC      0x000A
#define ZCOM_IFSTAT_ACT      0x8005

typedef struct {
    uint16_t intfno, iftype, ifstat, imaxports;
    uint32_t itcntr, idatadelay, itsize[4];
    char ihwpath[32], ifname[256], spare1[64];
} zift_type;
ZCOM_PIN_(zift_type, 384);

/* The flags of a node. A link has the first and last. */
#define ZCOM_NDFLAG_VALID 0x01
#define ZCOM_NDFLAG_LOCAL 0x02
#define ZCOM_NDFLAG_UP    0x04

typedef struct {
    uint64_t icount, ibytes, ocount, obytes;
} ztraffic_type;

typedef struct {
    char linkname[256];
    ztraffic_type stats;
    uint32_t flags, spare3;
} zhost_type;

typedef struct {
    uint16_t node_num, timeout;
    uint32_t flags;
    ztraffic_type stats;
    uint64_t ndshzrvrs;
    uint32_t nhost, spare1;
    zhost_type host[ZCOM_NHOST];
} znode_type;
ZCOM_PIN_(znode_type, 1240);

#endif
