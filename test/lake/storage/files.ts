import { createHash, randomUUID } from "node:crypto";
import { expect, inject } from "vitest";
import type { Store } from "../../../lake/storage/store.js";

export const MiB = 1 << 20;

export function newS3Folder() {
  return `s3://${inject("s3").bucket}/${randomUUID()}`;
}

/** The same bytes each time, with no period that could hide a misplaced part. */
export function noise(length: number) {
  return createHash("shake128", { outputLength: length }).update("noise").digest();
}

export async function put(store: Store, path: string, content: string | Uint8Array = "content") {
  const writer = await store.create(path);
  await writer.write(Buffer.from(content));
  return writer.finish();
}

export async function get(store: Store, path: string) {
  const reader = await store.open(path);
  try {
    return Buffer.from(await reader.read(0, reader.size));
  } finally {
    await reader.close();
  }
}

export async function listed(store: Store, folder: string) {
  const paths: string[] = [];
  for await (const file of store.list(folder)) paths.push(file.path);
  return paths.sort();
}

export const failureOf = (work: Promise<unknown>) =>
  work.then(
    () => expect.unreachable("It should have failed."),
    (error: Error) => error,
  );
