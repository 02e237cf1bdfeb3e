import type { _Object as S3Object } from "@aws-sdk/client-s3";
import type { ListedFile } from "../store.js";
import { isUnsupported, objectAt, type S3Requests } from "./requests.js";

interface Page {
  Name?: string;
  IsTruncated?: boolean;
  Contents?: S3Object[];
}

export async function* listObjects(s3: S3Requests, folder: string): AsyncIterable<ListedFile> {
  const { Bucket, Key } = objectAt(folder);
  // Without the slash, `t` would also list `t2`.
  const Prefix = Key && `${Key}/`;
  for await (const { Name, IsTruncated, Contents = [] } of pagesOf(s3, folder, { Bucket, Prefix })) {
    // To the SDK, a gateway's page is an empty listing.
    if (Name === undefined && IsTruncated === undefined && !Contents.length)
      throw new Error(`Cannot list ${folder}: the answer is not S3's. Check AWS_ENDPOINT, and any proxy on the way.`);
    for (const { Key = "", Size = 0, LastModified } of Contents) {
      // A key that ends in a slash marks a folder. A file of unknown age counts as new, which keeps it.
      if (!Key.startsWith(Prefix) || Key.endsWith("/")) continue;
      yield { path: `s3://${Bucket}/${Key}`, size: Size, modifiedAt: LastModified?.getTime() ?? Date.now() };
    }
  }
}

/** By tokens. A store without ListObjectsV2 refuses that, or answers in the older form, and is listed by markers. */
async function* pagesOf(
  s3: S3Requests,
  folder: string,
  scope: { Bucket: string; Prefix: string },
): AsyncIterable<Page> {
  const purpose = { action: `list ${folder}`, permission: "s3:ListBucket" };
  const brokeOff = (): Error => new Error(`The listing of ${folder} broke off.`);
  let ContinuationToken: string | undefined;
  let Marker: string | undefined;
  do {
    const page = await s3
      .send(purpose, ({ options }) => s3.client.listObjectsV2({ ...scope, ContinuationToken }, options))
      .catch((error: unknown) => {
        if (ContinuationToken || !isUnsupported(error)) throw error;
      });
    if (!page) break;
    yield page;
    if (!page.IsTruncated) return;
    if (ContinuationToken && page.NextContinuationToken === ContinuationToken) throw brokeOff();
    ContinuationToken = page.NextContinuationToken;
    Marker = page.Contents?.at(-1)?.Key ?? Marker;
  } while (ContinuationToken);

  for (;;) {
    const page = await s3.send(purpose, ({ options }) => s3.client.listObjects({ ...scope, Marker }, options));
    const next = page.NextMarker || page.Contents?.at(-1)?.Key;
    if (page.IsTruncated && (!next || next === Marker)) throw brokeOff();
    yield page;
    if (!page.IsTruncated) return;
    Marker = next;
  }
}
