/**
 * A file counts as deleted only on the store's own word: its key in a bulk delete's answer, a 204, or that it has no
 * such key. The SDK takes any 200 for a success, be it a gateway's page, an empty body or an error.
 */
import { pagesOf } from "../../../util/collections.js";
import { inParallel } from "../../../util/concurrency.js";
import { messageOf, PermanentError } from "../../../util/errors.js";
import type { FailedRemoval } from "../store.js";
import { isUnsupported, objectAt, type Purpose, type S3Failure, type S3Requests, unlessMissing } from "./requests.js";

/** The most that S3 takes in one request. */
const KEYS_AT_ONCE = 1_000;
/** At 25 ms each that is 640 files a second, well under S3's 3,500 for one prefix. */
const SINGLE_REQUESTS_AT_ONCE = 16;
const PASSING_CODES = new Set(["InternalError", "ServiceUnavailable", "SlowDown"]);
/** XML cannot carry these unchanged, and a changed key is another file. */
const UNSAFE_IN_XML = /[\p{Cc}\u2028\ufffe\uffff]|^\s|\s$/u;

/** The locations lie in one bucket. */
export async function removeObjects(
  s3: S3Requests,
  bucket: string,
  locations: readonly string[],
): Promise<FailedRemoval[]> {
  const inBulk: string[] = [];
  const singly: string[] = [];
  const failures: FailedRemoval[] = [];
  for (const location of locations) {
    const { Key } = objectAt(location);
    // To S3, deleting the empty key is deleting the bucket.
    if (!Key) failures.push({ path: location, reason: `Cannot delete ${location}: it is a bucket, not a file.` });
    else (UNSAFE_IN_XML.test(Key) ? singly : inBulk).push(location);
  }
  for (const batch of pagesOf(inBulk, KEYS_AT_ONCE)) failures.push(...(await removeBatch(s3, bucket, batch)));
  return [...failures, ...(await failuresOfEach(s3, singly, removeObject))];
}

/** S3 answers 200 even if it refuses every key. */
async function removeBatch(s3: S3Requests, Bucket: string, locations: string[], tries = 1): Promise<FailedRemoval[]> {
  const Objects = locations.map((location) => ({ Key: objectAt(location).Key }));
  let answer;
  try {
    answer = await s3.send(deleting(`files in s3://${Bucket}`), ({ options }) =>
      s3.client.deleteObjects({ Bucket, Delete: { Objects } }, options),
    );
  } catch (error) {
    if (isUnsupported(error)) return failuresOfEach(s3, locations, removeObject);
    return locations.map((path) => ({ path, reason: messageOf(error) }));
  }

  const failures: FailedRemoval[] = [];
  const again: string[] = [];
  const unmentioned = new Set(locations);
  for (const { Key = "", Code = "", Message = "" } of answer.Errors ?? []) {
    const path = `s3://${Bucket}/${Key}`;
    // We cannot tell which key it means.
    if (!unmentioned.delete(path)) return failuresOfEach(s3, locations, removeObject);
    if (PASSING_CODES.has(Code) && tries < s3.tuning.tries) again.push(path);
    else if (Code !== "NoSuchKey")
      failures.push({ path, reason: `Cannot delete ${path}: S3 answered ${Code}: ${Message}` });
  }
  for (const { Key } of answer.Deleted ?? []) unmentioned.delete(`s3://${Bucket}/${Key}`);
  failures.push(...(await failuresOfEach(s3, [...unmentioned], requireGone)));
  if (again.length === 0) return failures;
  await s3.pause(tries);
  return [...failures, ...(await removeBatch(s3, Bucket, again, tries + 1))];
}

async function failuresOfEach(s3: S3Requests, paths: string[], work: typeof removeObject): Promise<FailedRemoval[]> {
  let outage: string | undefined;
  const failures = await inParallel(paths, SINGLE_REQUESTS_AT_ONCE, async (path) => {
    // Each file would otherwise wait out all its tries.
    if (outage) return [{ path, reason: outage }];
    try {
      await work(s3, path);
      return [];
    } catch (error) {
      if (!(error instanceof PermanentError) && !(error instanceof StillThere)) outage = messageOf(error);
      return [{ path, reason: messageOf(error) }];
    }
  });
  return failures.flat();
}

export async function removeObject(s3: S3Requests, location: string): Promise<void> {
  try {
    const { $metadata } = await s3.send(deleting(location), ({ options }) =>
      s3.client.deleteObject(objectAt(location), options),
    );
    if ($metadata.httpStatusCode !== 204) await requireGone(s3, location);
  } catch (error) {
    // Any server can say 404.
    if ((error as S3Failure).code !== "NoSuchKey") throw error;
  }
}

class StillThere extends Error {}

/** For a delete whose answer says nothing of this file. */
async function requireGone(s3: S3Requests, location: string): Promise<void> {
  const purpose = { action: `tell whether ${location} was deleted`, permission: "s3:GetObject and s3:ListBucket" };
  if (await unlessMissing(s3.send(purpose, ({ options }) => s3.client.headObject(objectAt(location), options)))) {
    throw new StillThere(
      `Cannot delete ${location}: the answer was 200, but the file is still there. Check any gateway or proxy on the way.`,
    );
  }
}

function deleting(what: string): Purpose {
  return { action: `delete ${what}`, permission: "s3:DeleteObject", timeoutFactor: 2 };
}
