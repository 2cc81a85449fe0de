/*
 * zcomstatus.h: what the routines return, and what terminals report.
 * "Ours" marks what HP's manuals lack, or give no number for.
 */
#ifndef ZCOM_ZCOMSTATUS_H
#define ZCOM_ZCOMSTATUS_H

/* Error codes. zcomerror describes them. */
#define ZENBUSY    (-1)   /* Traffic for other nodes is at its mark. */
#define ZESYSDOWN  (-2)   /* The system is not running. */
#define ZENODE     (-6)   /* No such node. */
#define ZEZLU      (-7)   /* ZLU number out of range. */
#define ZEZCS      (-8)   /* Wrong checksum: the queue or terminal has gone. */
#define ZEMODE     (-9)   /* Bad mode, action or request code. */
#define ZEIFTNO    (-10)  /* No such interface. */
#define ZENAME     (-11)  /* The name, ZLU or label is taken. */
#define ZENOBUF    (-21)  /* No room in the buffer pool. */
#define ZECTYPE    (-22)  /* Bad zport action. */
#define ZENTOUT    (-23)  /* The node has not replied in time. */
#define ZENODATA   (-24)  /* The queue is empty. */
#define ZENOTERM   (-27)  /* Never returned. */
#define ZEBUSY     (-28)  /* Another reader or process is in the way. */
#define ZENOPZ     (-29)  /* No primary ZLU. */
#define ZEDSCLOCK  (-41)  /* Reconfiguration is off on that node. */
#define ZELIMIT    (-51)  /* A queue or table is full. */
#define ZERTYPE    (-54)  /* The terminal is not multiplexed. */
#define ZENDOWN    (-61)  /* The node, or our node daemon, is down. */
#define ZEBADSIZE  (-63)  /* Bad storage size. */
#define ZENAVL     (-74)  /* The terminal or resource is not available. */
#define ZENOTM     (-75)  /* No terminal matches. */
#define ZEUNIMP    (-106) /* It needs one of HP's cards. */
#define ZEKZLU     (-107) /* Never returned. */
#define ZERNOBUF   (-108) /* Never returned. */
#define ZEDUPRCVR  (-109) /* A warning: it is a receiver already, and stays one. */

/* Ours. */
#define ZENOTFOUND (-200) /* No such label or port. */
#define ZETOOLARGE (-201) /* The message is too long. */
#define ZEINVAL    (-203) /* A null pointer, or a bad name, length or number. */
#define ZEDAMAGED  (-204) /* Something has written the segment wrongly. */
#define ZEREVISION (-205) /* The system is of an incompatible release. */
#define ZEEXPIRED  (-206) /* The message expired before it was delivered. */
#define ZEDEADLETTER (-207) /* It failed too often, and is in a dead-letter queue. */
#define ZENOTSYNCED (-208) /* It is queued, but not known to be on disk. */
#define ZENOINIT   (-220) /* zinit has not succeeded. */
#define ZEFORKED   (-221) /* Called between fork and exec. */
#define ZEINTR     (-222) /* A signal handler ended the wait. */
#define ZEINTERNAL (-223) /* A fault in the library. */

/* Statuses of input, writes, control writes and unsolicited status. */
#define IO_OK         0
#define IO_DSBL       1
#define IO_TX_TMOUT   2
#define IO_BUSY       3
#define IO_TX_RETRY   4
#define IO_ERR_RESP   5
#define IO_TERM_TMOUT 6
#define IO_CD_LOSS    7
#define IO_TX_URUN    8
#define IO_INV_RESP   9
#define IO_PROT_REJ   10
#define IO_LONG_MSG   11
#define IO_SHRT_MSG   12
#define IO_POLL       13
#define IO_BCC_ERR    14
#define IO_PARITY     15
#define IO_ADDR       16
#define IO_SUBADDR    17
#define IO_RX_ORUN    18
#define IO_RX_BUF     19
#define IO_DOWN       20
#define IO_NO_CALL    21
#define IO_LNK_DSC    22
#define IO_LNK_RST    23
#define IO_BAD_CTL    24
#define IO_INC_CTL    25
#define IO_UNA_CTL    26
#define IO_LTERM_DSBL 27
#define IO_LTERM_DOWN 28
#define IO_RX_BREAK   29
#define IO_TEST_DONE  30
#define IO_NO_SPACE   31
#define IO_LONG_TX    32
#define IO_INV_TERM   33
#define IO_NO_PORT    34

/* The numbers are ours. Nothing reports these: a repeated enable or disable gives IO_OK. */
#define IO_ALRDY_ENBL 35
#define IO_ALRDY_DSBL 36
#define IO_STATS      37

/* Set in an unsolicited status if the terminal is now down. The name is ours. */
#define ZCOM_STATUS_DOWN 0x80

/* Statuses of port configuration. */
#define PT_OK        0
#define PT_INV_PORT  1
#define PT_BAD_PARM  2
#define PT_NOT_DSBL  3
#define PT_BAD_BAUD  4
#define PT_ILL_SCLK  5
#define PT_ILL_PMODE 6
#define PT_BAD_PORT  7
#define PT_NO_BREAK  8
#define PT_BAD_XCLK  9
#define PT_NO_PLL    10
#define PT_TOO_FAST  11
#define PT_NO_BUF    12
#define PT_SC_ENB    13
#define PT_BAD_TS    14

#endif
