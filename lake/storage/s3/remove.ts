import { messageOf } from "../../../policy/refusal.js";
import type { FailedRemoval } from "../store.js";
import { objectAt, type Purpose, type S3Failure, type S3Requests, unlessMissing } from "./requests.js";

/** The most that S3 takes in one request. */
const KEYS_AT_ONCE = 1_000;
const PASSING_CODES = new Set(["InternalError", "ServiceUnavailable", "SlowDown"]);
/** XML cannot carry these unchanged, and a changed key is another file. */
const UNSAFE_IN_XML = /[\p{Cc}\u2028\ufffe\uffff]|^\s|\s$/u;

/** The locations lie in one bucket. */
export async function removeObjects(
  s3: S3Requests,
  bucket: string,
  locations: readonly string[],
): Promise<FailedRemoval[]> {
  const keys: string[] = [];
  const failures: FailedRemoval[] = [];
  for (const location of locations) {
    const { Key } = objectAt(location);
    // To S3, deleting the empty key is deleting the bucket.
    if (!Key) failures.push({ path: location, reason: `Cannot delete ${location}: it is a bucket, not a file.` });
    else if (UNSAFE_IN_XML.test(Key)) failures.push(...(await removeEach(s3, bucket, [Key])));
    else keys.push(Key);
  }
  for (let start = 0; start < keys.length; start += KEYS_AT_ONCE) {
    failures.push(...(await removeBatch(s3, bucket, keys.slice(start, start + KEYS_AT_ONCE))));
  }
  return failures;
}

/** S3 answers 200 even if it refuses every key. */
async function removeBatch(s3: S3Requests, Bucket: string, keys: string[], tries = 1): Promise<FailedRemoval[]> {
  const failure = (key: string, reason: string): FailedRemoval => ({ path: `s3://${Bucket}/${key}`, reason });
  const failures: FailedRemoval[] = [];
  const again: string[] = [];
  try {
    const { Errors = [] } = await s3.send(deleting(`files in s3://${Bucket}`), ({ options }) =>
      s3.client.deleteObjects({ Bucket, Delete: { Objects: keys.map((Key) => ({ Key })), Quiet: true } }, options),
    );
    const asked = new Set(keys);
    for (const { Key = "", Code = "", Message = "" } of Errors) {
      if (Code === "NoSuchKey") continue;
      // We cannot tell which key it means.
      if (!asked.has(Key)) return await removeEach(s3, Bucket, keys);
      if (PASSING_CODES.has(Code) && tries < s3.tuning.tries) again.push(Key);
      else failures.push(failure(Key, `Cannot delete s3://${Bucket}/${Key}: S3 answered ${Code}: ${Message}`));
    }
  } catch (error) {
    const { status } = error as S3Failure;
    // Some servers have no bulk delete.
    if (status === 501 || status === 405) return removeEach(s3, Bucket, keys);
    return keys.map((key) => failure(key, messageOf(error)));
  }
  if (again.length === 0) return failures;
  await s3.pause(tries);
  return [...failures, ...(await removeBatch(s3, Bucket, again, tries + 1))];
}

async function removeEach(s3: S3Requests, bucket: string, keys: string[]): Promise<FailedRemoval[]> {
  const failures: FailedRemoval[] = [];
  for (const path of keys.map((key) => `s3://${bucket}/${key}`)) {
    await removeObject(s3, path).catch((error: unknown) => failures.push({ path, reason: messageOf(error) }));
  }
  return failures;
}

export async function removeObject(s3: S3Requests, location: string): Promise<void> {
  await unlessMissing(
    s3.send(deleting(location), ({ options }) => s3.client.deleteObject(objectAt(location), options)),
  );
}

function deleting(what: string): Purpose {
  return { action: `delete ${what}`, permission: "s3:DeleteObject", patience: 2 };
}
