import { randomBytes } from "node:crypto";
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { StorageSettings } from "../lake/storage/store.js";
import { freePorts, LOOPBACK, retryingTakenPorts, startSupervised } from "../util/supervised.js";
import { ensureTools } from "./tools.js";

export interface S3Server {
  settings: StorageSettings;
  bucket: string;
  /** Also removes the data. */
  stop(): Promise<void>;
}

/** The server also takes a bucket in the host, under this name. Nothing resolves it. */
export const S3_DOMAIN = "s3.test";
const BUCKET = "lake";
const REGION = "us-east-1";
const SERVICES = ["s3", "master", "volume", "filer", "admin"];
/** Without these SeaweedFS listens on every interface, starts services that we do not use, and phones home. */
const QUIET_FLAGS = [
  `-ip=${LOOPBACK}`,
  `-ip.bind=${LOOPBACK}`,
  "-master.telemetry=false",
  "-webdav=false",
  "-admin.ui=false",
  "-s3.port.iceberg=0",
  "-s3.port.lance=0",
];

/** Starts a throwaway S3 server, SeaweedFS, with one bucket, on free loopback ports. */
export async function startS3(): Promise<S3Server> {
  const { weed } = await ensureTools();
  return retryingTakenPorts(async () => {
    const folder = await mkdtemp(join(tmpdir(), "dredge-s3-"));
    const flags = SERVICES.flatMap((service) => [`-${service}.port`, `-${service}.port.grpc`]);
    const ports = await freePorts(flags.map(() => 0));
    const settings = {
      endpoint: `http://${LOOPBACK}:${ports[0]}`,
      region: REGION,
      accessKey: "dredge",
      secretKey: randomBytes(12).toString("hex"),
      pathStyle: true,
    };
    const args = [
      ...[
        "mini",
        `-dir=${folder}`,
        `-bucket=${BUCKET}`,
        "-s3.autoCreateBucket=false",
        `-s3.domainName=${S3_DOMAIN}`,
        ...QUIET_FLAGS,
      ],
      ...flags.map((flag, index) => `${flag}=${ports[index]}`),
    ];
    const server = startSupervised(weed, args, { cwd: folder, env: { HOME: folder, ...storageEnv(settings) } });
    const stop = async (): Promise<void> => {
      await server.stop();
      // It keeps a socket for each service in /tmp, named after the port.
      const sockets = SERVICES.flatMap((service, index) =>
        ["", "-grpc"].flatMap((kind) =>
          [0, 1].map((which) => `/tmp/seaweedfs-${service}${kind}-${ports[2 * index + which]}.sock`),
        ),
      );
      await Promise.all([folder, ...sockets].map((path) => rm(path, { recursive: true, force: true })));
    };
    try {
      await server.ready(() => takesWrites(settings));
    } catch (error) {
      await stop();
      throw error;
    }
    return { settings, bucket: BUCKET, stop };
  });
}

async function takesWrites(
  settings: Required<Pick<StorageSettings, "endpoint" | "region" | "accessKey" | "secretKey">>,
): Promise<boolean> {
  process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= "true";
  const { S3 } = await import("@aws-sdk/client-s3");
  const client = new S3({
    endpoint: settings.endpoint,
    region: settings.region,
    credentials: { accessKeyId: settings.accessKey, secretAccessKey: settings.secretKey },
    forcePathStyle: true,
    maxAttempts: 1,
  });
  try {
    // Large enough to need a volume, which is the last thing to come up.
    const probe = { Bucket: BUCKET, Key: "ready", Body: new Uint8Array(1 << 16) };
    await client.putObject(probe, { abortSignal: AbortSignal.timeout(10_000) });
    return true;
  } catch {
    return false;
  } finally {
    client.destroy();
  }
}

/** The variables by which LakeSoul and Dredge find this server. */
export function storageEnv({ endpoint, region, accessKey, secretKey }: StorageSettings): Record<string, string> {
  return {
    AWS_ENDPOINT: endpoint ?? "",
    AWS_REGION: region ?? REGION,
    AWS_ACCESS_KEY_ID: accessKey ?? "",
    AWS_SECRET_ACCESS_KEY: secretKey ?? "",
    AWS_EC2_METADATA_DISABLED: "true",
  };
}
