// One end of an RFC 1006 connection, made with iso-on-tcp and steered by lines of text.
//
//   node peer.js call PORT OURS THEIRS SIZE     call PORT on loopback
//   node peer.js answer 0 OURS THEIRS SIZE      say "listening PORT", and take calls
//
// The selectors have two letters. It takes "send HEX" and "close", and says
// "called CALLING CALLED", "connected SIZE", "message LENGTH SHA256", "error TEXT" and "closed".
'use strict';
const crypto = require('crypto');
const net = require('net');
const readline = require('readline');
const iso = require('iso-on-tcp');

const [role, port, ours, theirs, size] = process.argv.slice(2);
const number = (selector) => Buffer.from(selector).readUInt16BE();
const letters = (n) => String.fromCharCode(n >> 8, n & 0xff);
const options = { srcTSAP: number(ours), dstTSAP: number(theirs), tpduSize: Number(size) };

let current;
function watch(peer) {
  current = peer;
  peer.on('connect', () => console.log('connected', String(peer.negotiatedTpduSize)));
  peer.on('message', ({ payload }) =>
    console.log('message', String(payload.length), crypto.createHash('sha256').update(payload).digest('hex')));
  peer.on('error', (e) => console.log('error', e.message));
  peer.on('close', () => console.log('closed'));
  peer.resume();
}

if (role === 'call') {
  watch(iso.createConnection({ ...options, host: '127.0.0.1', port: Number(port) }));
} else {
  const validateConnection = (cr) => {
    console.log('called', letters(cr.srcTSAP), letters(cr.dstTSAP));
    return true;
  };
  const server = net.createServer((socket) => watch(new iso.ISOOnTCPClient(socket, { ...options, validateConnection })));
  server.listen(Number(port), '127.0.0.1', () => console.log('listening', String(server.address().port)));
}

readline.createInterface({ input: process.stdin })
  .on('line', (line) => {
    const [command, hex] = line.split(' ');
    if (command === 'send') {
      current.write(Buffer.from(hex, 'hex'));
    } else {
      current.close();
    }
  })
  .on('close', () => process.exit());
