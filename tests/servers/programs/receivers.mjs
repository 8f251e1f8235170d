// Six vendors' own webhook receivers. Each handler adds the event that it was given to `done`.
import "@shopify/shopify-api/adapters/node";
import { createNodeMiddleware, Webhooks } from "@octokit/webhooks";
import { ApiVersion, DeliveryMethod, shopifyApi } from "@shopify/shopify-api";
import bolt from "@slack/bolt";
import express from "express";
import Stripe from "stripe";
import { Webhook } from "svix";
import twilio from "twilio";

const [port, secret] = process.argv.slice(2);
const done = [];
const raw = express.raw({ type: () => true, limit: "10mb" });
const textOf = (request) => request.body?.toString() ?? "";
const app = express().get("/done", (request, response) => response.json(done));

// Bolt's App would call Slack as it starts, so the receiver gets a plain handler in its place.
const slack = new bolt.HTTPReceiver({ signingSecret: secret, endpoints: "/slack" });
slack.init({
  async processEvent({ body, ack }) {
    done.push(body);
    await ack();
  },
});
app.post("/slack", slack.requestListener);

const github = new Webhooks({ secret });
github.onAny(({ payload }) => done.push(payload));
app.post("/github", createNodeMiddleware(github, { path: "/github" }));

// Stripe's and Svix's libraries only throw. The message in a refusal is theirs, and the 400 is our choice.
const checkedBy = (verify) => (request, response) => {
  try {
    done.push(verify(textOf(request), request.headers));
    response.end();
  } catch (error) {
    response.status(400).send(`Webhook Error: ${error.message}`);
  }
};
const stripe = (body, headers) => Stripe.webhooks.constructEvent(body, headers["stripe-signature"], secret);
const svix = (body, headers) => new Webhook(secret).verify(body, headers);
app.post("/stripe", raw, checkedBy(stripe));
app.post("/svix", raw, checkedBy(svix));

const shopify = shopifyApi({
  apiKey: "key1",
  apiSecretKey: secret,
  apiVersion: Object.values(ApiVersion)[0],
  hostName: `127.0.0.1:${port}`,
  isEmbeddedApp: false,
});
shopify.webhooks.addHandlers({
  ORDERS_CREATE: {
    deliveryMethod: DeliveryMethod.Http,
    callbackUrl: "/shopify",
    callback: async (topic, shop, body) => done.push(JSON.parse(body)),
  },
});
app.post("/shopify", raw, (rawRequest, rawResponse) =>
  // The library has already sent its refusal by the time that it throws.
  shopify.webhooks.process({ rawBody: textOf(rawRequest), rawRequest, rawResponse }).catch(console.error),
);

// Twilio's middleware takes a form parsed, and any other body as `rawBody`.
const keepRaw = (request, response, body) => (request.rawBody = body.toString());
const parsers = [express.urlencoded(), express.json({ verify: keepRaw })];
app.all("/twilio{/:name}", parsers, twilio.webhook(secret), ({ body, query }, response) => {
  done.push(body ?? query);
  response.end();
});

app.listen(port, "127.0.0.1");
