// No server on Node.js has a reason to connect to anything, so an attempt ends the process.
require("net").Socket.prototype.connect = require("dgram").createSocket = () => {
  console.error(new Error("stopped before an outgoing connection"));
  process.exit(70);
};
