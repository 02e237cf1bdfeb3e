/** What `doctor` says of a bucket that works, but not as its owner may think. */
import type { LifecycleRule } from "@aws-sdk/client-s3";
import type { Caveat } from "../store.js";
import { objectAt, type S3Requests, unlessMissing } from "./requests.js";

export async function caveatsOf(s3: S3Requests, location: string): Promise<Caveat[]> {
  const { Bucket, Key } = objectAt(location);
  const caveats: Caveat[] = [];
  if (s3.settings.encryption?.key && !s3.settings.encryption.algorithm) {
    caveats.push({
      detail: `fs.s3a.encryption.key has no algorithm, so files in s3://${Bucket} get the bucket's default, as Hadoop's do.`,
      fix: "Set fs.s3a.encryption.algorithm=SSE-KMS.",
    });
  }
  if (!(await isVersioned(s3, location))) return caveats;

  const purpose = { action: `read the lifecycle of s3://${Bucket}`, permission: "s3:GetLifecycleConfiguration" };
  const rules = await unlessMissing(
    s3.send(purpose, ({ options }) => s3.client.getBucketLifecycleConfiguration({ Bucket }, options)),
  ).then(
    (answer) => answer?.Rules ?? [],
    () => undefined,
  );
  if (rules?.some((rule) => expiresOldVersions(rule, Key))) return caveats;
  const doubt = rules ? "No lifecycle rule expires them" : "Dredge may not read its lifecycle rules";
  caveats.push({
    detail: `s3://${Bucket} is versioned, so deleted files stay as old versions, and bytes that Dredge reports as deleted are not freed. ${doubt}.`,
    fix: "The bucket needs a lifecycle rule with NoncurrentVersionExpiration that covers the tables.",
  });
  return caveats;
}

/** Without the permission to ask, a file's version id tells. A suspended bucket keeps the versions that it has. */
async function isVersioned(s3: S3Requests, location: string): Promise<boolean> {
  const object = objectAt(location);
  const purpose = { action: `read ${location}`, permission: "s3:GetObject" };
  try {
    const { Bucket } = object;
    return Boolean(
      (await s3.send(purpose, ({ options }) => s3.client.getBucketVersioning({ Bucket }, options))).Status,
    );
  } catch {
    const { VersionId } = await s3.send(purpose, ({ options }) => s3.client.headObject(object, options));
    return VersionId !== undefined && VersionId !== "null";
  }
}

/** A rule that picks files by tag or size, or that keeps each file's newest versions, leaves deleted files behind. */
function expiresOldVersions(rule: LifecycleRule, key: string): boolean {
  const { Status, NoncurrentVersionExpiration: expiry, Filter = {} } = rule;
  const { Prefix = rule.Prefix ?? "", ...others } = Filter.And ?? Filter;
  const picksSome = Object.values(others).some((value) => (Array.isArray(value) ? value.length : value));
  return Status === "Enabled" && !!expiry && !expiry.NewerNoncurrentVersions && !picksSome && key.startsWith(Prefix);
}
