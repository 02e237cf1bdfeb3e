import { expect, test } from "vitest";
import { CredentialRelay, withLastingKeys } from "../../../../formats/hudi/engine/s3.js";
import { withoutBucket } from "../../../../lake/storage/s3/client.js";
import { whenTestEnds } from "../../../support/cleanup.js";

const KEYS = { accessKeyId: "key", secretAccessKey: "secret" };

test("the relay gives what the source has now, to the holder of its token alone", async () => {
  const relay = new CredentialRelay();
  whenTestEnds(() => relay.close());
  let sessionToken = "first";
  const env = await relay.open(async () => ({ ...KEYS, sessionToken }));
  const ask = (authorization: string) => fetch(env.AWS_CONTAINER_CREDENTIALS_FULL_URI!, { headers: { authorization } });
  expect((await ask("guess")).status).toBe(403);
  sessionToken = "renewed";
  expect(await (await ask(env.AWS_CONTAINER_AUTHORIZATION_TOKEN!)).json()).toMatchObject({ Token: "renewed" });
});

test.each([
  [undefined, "key"],
  [new Date(), undefined],
])("keys that expire at %s reach a cluster as %s", async (expiration, accessKey) => {
  const access = {
    settings: {},
    address: new URL("http://s3.test"),
    credentials: async () => ({ ...KEYS, expiration }),
  };
  expect((await withLastingKeys(access)).settings.accessKey).toBe(accessKey);
});

test.each([
  ["http://lake.s3.test", { endpoint: "http://s3.test", pathStyle: false }],
  ["http://s3.test/lake", { endpoint: "http://s3.test", pathStyle: true }],
])("Hadoop is given the bucket's own endpoint %s without the bucket", (endpoint, expected) =>
  expect(withoutBucket("lake", { endpoint, pathStyle: false })).toEqual(expected),
);
