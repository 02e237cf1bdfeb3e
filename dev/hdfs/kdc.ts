import { mkdtemp, realpath, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { freePorts, LOOPBACK, retryingTakenPorts, startSupervised } from "../../util/supervised.js";
import type { HdfsOptions } from "./cluster.js";
import { run, SYSTEM_PATH } from "./tools.js";

export interface Kdc {
  folder: string;
  /** Points Kerberos's programs at this KDC, and away from the user's own tickets. */
  env: Record<string, string>;
  /** Of the principal `dredge`. */
  keytab: string;
  /** Runs a query of kadmin. */
  admin(query: string): Promise<void>;
  stop(): Promise<void>;
}

/** How long past its end the KDC still takes a ticket. The usual five minutes would hide every lapse from a test. */
export const GRACE_SECONDS = 5;
const REALM = "DREDGE.TEST";
const STORE_PASSWORD = "throwaway";

/** Starts a throwaway MIT KDC on a free loopback port, with principals for Dredge and for an HDFS on localhost. */
export function startKdc(): Promise<Kdc> {
  return retryingTakenPorts(async () => {
    const folder = await realpath(await mkdtemp(join(tmpdir(), "dredge-kdc-")));
    const [port] = await freePorts([0]);
    const conf = join(folder, "krb5.conf");
    await writeFile(conf, kerberosConf(folder, `${LOOPBACK}:${port}`));
    const ownConf = join(folder, "kdc.conf");
    await writeFile(ownConf, `[libdefaults]\n  clockskew = ${GRACE_SECONDS}\n`);
    const env = {
      PATH: SYSTEM_PATH,
      KRB5_CONFIG: conf,
      KRB5_KDC_PROFILE: ownConf,
      KRB5CCNAME: `FILE:${folder}/tickets`,
    };
    const admin = async (query: string): Promise<void> => {
      await run("kadmin.local", ["-p", "admin", "-q", query], { env });
    };
    await run("kdb5_util", ["create", "-s", "-P", STORE_PASSWORD], { env });
    const keytabs = { dredge: "dredge", "hdfs/localhost": "hdfs", "HTTP/localhost": "hdfs" };
    for (const [principal, name] of Object.entries(keytabs)) {
      await admin(`addprinc -randkey ${principal}`);
      await admin(`ktadd -k ${folder}/${name}.keytab ${principal}`);
    }

    const server = startSupervised("krb5kdc", ["-n"], { cwd: folder, env });
    const stop = async (): Promise<void> => {
      await server.stop();
      await rm(folder, { recursive: true, force: true });
    };
    try {
      await server.ready(() => server.output().includes("commencing operation"));
    } catch (error) {
      await stop();
      throw error;
    }
    return { folder, env, keytab: join(folder, "dredge.keytab"), admin, stop };
  });
}

/** Options for an HDFS that speaks only TLS and Kerberos, and the certificate by which to trust it. */
export async function securedBy({ folder, env }: Kdc): Promise<HdfsOptions & { certificate: string }> {
  const keyStore = join(folder, "server.p12");
  const certificate = join(folder, "server.pem");
  const store = ["-keystore", keyStore, "-storepass", STORE_PASSWORD, "-alias", "server"];
  const subject = ["-dname", "CN=localhost", "-ext", `SAN=dns:localhost,ip:${LOOPBACK}`];
  await run("keytool", ["-genkeypair", "-keyalg", "EC", ...subject, ...store]);
  await run("keytool", ["-exportcert", "-rfc", "-file", certificate, ...store]);
  const keytab = join(folder, "hdfs.keytab");
  const tls = { "ssl.server.keystore.location": keyStore, "ssl.server.keystore.password": STORE_PASSWORD };
  return {
    certificate,
    tls,
    jvmFlags: [`-Djava.security.krb5.conf=${env.KRB5_CONFIG}`],
    core: {
      "hadoop.security.authentication": "kerberos",
      "hadoop.http.authentication.type": "kerberos",
      "hadoop.http.authentication.kerberos.principal": `HTTP/localhost@${REALM}`,
      "hadoop.http.authentication.kerberos.keytab": keytab,
    },
    hdfs: {
      "dfs.web.authentication.kerberos.principal": `HTTP/localhost@${REALM}`,
      "dfs.namenode.kerberos.principal": `hdfs/localhost@${REALM}`,
      "dfs.namenode.keytab.file": keytab,
      "dfs.datanode.kerberos.principal": `hdfs/localhost@${REALM}`,
      "dfs.datanode.keytab.file": keytab,
      "dfs.block.access.token.enable": true,
      "dfs.data.transfer.protection": "authentication",
      "dfs.http.policy": "HTTPS_ONLY",
    },
  };
}

function kerberosConf(folder: string, address: string): string {
  return `[libdefaults]
  default_realm = ${REALM}
  dns_lookup_kdc = false
  dns_lookup_realm = false
  dns_canonicalize_hostname = false
  qualify_shortname = ""
  rdns = false
  udp_preference_limit = 1
[kdcdefaults]
  kdc_listen = ${address}
  kdc_tcp_listen = ${address}
[realms]
  ${REALM} = {
    kdc = ${address}
    database_name = ${folder}/principals
    key_stash_file = ${folder}/stash
    max_renewable_life = 7d
  }
[logging]
  kdc = STDERR
`;
}
