import type { PutObjectRequest, ServerSideEncryption } from "@aws-sdk/client-s3";
import { PermanentError } from "../../../util/errors.js";
import type { S3Settings } from "../store.js";

export type EncryptionRequest = Pick<PutObjectRequest, "ServerSideEncryption" | "SSEKMSKeyId">;

/** By Hadoop's names. LakeSoul's native reader has no setting for a key that the client must hold. */
const METHODS: Record<string, ServerSideEncryption> = {
  AES256: "AES256",
  "SSE-KMS": "aws:kms",
  "DSSE-KMS": "aws:kms:dsse",
};

/** What an upload asks for. As in Hadoop, a key counts only beside an algorithm. */
export function encryptionFor(location: string, { encryption }: S3Settings): EncryptionRequest {
  if (!encryption?.algorithm) return {};
  const method = METHODS[encryption.algorithm.toUpperCase()];
  if (!method) {
    throw new PermanentError(
      `Cannot write ${location}: fs.s3a.encryption.algorithm is ${encryption.algorithm}, ` +
        `and Dredge writes only what LakeSoul can read: ${Object.keys(METHODS).join(", ")}.`,
    );
  }
  return { ServerSideEncryption: method, SSEKMSKeyId: method === "AES256" ? undefined : encryption.key };
}
