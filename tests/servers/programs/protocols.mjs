// The items API behind @hapi/hawk, and again behind http-message-signatures.
import { createHash } from "node:crypto";
import Hawk from "@hapi/hawk";
import express from "express";
import signatures from "http-message-signatures";

const [port, keyId, secret] = process.argv.slice(2);
const done = [];
const nonces = new Set();
const digest = (body, encoding) => createHash("sha256").update(body).digest(encoding);

async function hawk(request, response, next) {
  const credentials = (id) => (id === keyId ? { key: secret, algorithm: "sha256" } : null);
  const nonceFunc = (key, nonce) => {
    if (nonces.has(nonce)) throw new Error("used");
    nonces.add(nonce);
  };
  try {
    await Hawk.server.authenticate(request, credentials, { payload: request.body, nonceFunc });
  } catch ({ output }) {
    // Hawk's error holds the whole answer, which hapi would send in this way.
    return response.status(output.statusCode).set(output.headers).json(output.payload);
  }
  next();
}

// This library only returns false or throws, so the status and the words "invalid signature" are our choice.
async function rfc9421(request, response, next) {
  const { method, headers, body, originalUrl } = request;
  const key = { id: keyId, algs: ["hmac-sha256"], verify: signatures.createVerifier(secret, "hmac-sha256") };
  const rules = {
    keyLookup: async ({ keyid }) => (keyid === keyId ? key : null),
    all: true,
    maxAge: 300,
    notAfter: new Date(Date.now() + 300_000),
    requiredParams: ["created"],
    requiredFields: ["@method", "@authority", "@path", "@query", ...(body.length ? ["content-digest"] : [])],
  };
  try {
    const url = `http://${headers.host}${originalUrl}`;
    const isSigned = await signatures.httpbis.verifyMessage(rules, { method, url, headers });
    // The library checks the signature of Content-Digest, and leaves the digest itself to its user.
    const isIntact = !body.length || headers["content-digest"] === `sha-256=:${digest(body, "base64")}:`;
    if (!isSigned || !isIntact) throw new Error("invalid signature");
  } catch (error) {
    return response.status(401).json({ error: error.message });
  }
  next();
}

function item({ params, query, body }, response) {
  done.push({ name: params.name, q: query.q, sha256: digest(body, "hex") });
  response.json(done.at(-1));
}

express()
  .use(express.raw({ type: () => true, limit: "10mb" }), (request, response, next) => {
    request.body ??= Buffer.alloc(0);
    next();
  })
  .get("/done", (request, response) => response.json(done))
  .all("/hawk/items/:name", hawk, item)
  .all("/rfc9421/items/:name", rfc9421, item)
  .listen(port, "127.0.0.1");
