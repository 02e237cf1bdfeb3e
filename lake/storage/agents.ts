/** The HTTP agents of the remote stores. Each request goes directly or through its proxy, as proxy.ts says. */
import http from "node:http";
import https from "node:https";
import { isIPv6 } from "node:net";
import { checkServerIdentity } from "node:tls";
import { HttpProxyAgent } from "http-proxy-agent";
import { HttpsProxyAgent } from "https-proxy-agent";
import { hasProxyVariables, type Proxy, proxyFor } from "./proxy.js";

export interface Agents {
  httpAgent: http.Agent;
  httpsAgent: http.Agent;
}

export function newAgents(options: http.AgentOptions): Agents {
  const httpAgent = new http.Agent(options);
  const httpsAgent = new https.Agent(options);
  if (!hasProxyVariables(process.env)) return { httpAgent, httpsAgent };
  return {
    httpAgent: new RoutingAgent("http:", httpAgent, options),
    httpsAgent: new RoutingAgent("https:", httpsAgent, options),
  };
}

/** The method by which a request asks its agent for a socket. Node's types leave it out. */
type Serving = http.Agent & { addRequest(request: http.ClientRequest, options: https.RequestOptions): void };

/**
 * The host is known only for each request: a bucket may be part of it, and a NameNode redirects to DataNodes.
 * It hands the request over at once, since a proxy's agent must change the request before its head is written.
 */
class RoutingAgent extends http.Agent {
  readonly defaultPort: number;
  private proxied: http.Agent | undefined;

  constructor(
    readonly protocol: "http:" | "https:",
    private readonly direct: http.Agent,
    private readonly pooling: http.AgentOptions,
  ) {
    super(pooling);
    this.defaultPort = protocol === "https:" ? 443 : 80;
  }

  addRequest(request: http.ClientRequest, options: https.RequestOptions): void {
    const host = options.host ?? "localhost";
    const proxy = proxyFor(new URL(`${this.protocol}//${isIPv6(host) ? `[${host}]` : host}:${options.port}`));
    if (!proxy) return (this.direct as Serving).addRequest(request, options);
    this.proxied ??= this.agentOf(proxy);
    (this.proxied as Serving).addRequest(request, {
      ...options,
      port: Number(options.port),
      protocol: this.protocol,
      // Inside a tunnel, a server that is known by its number would be checked under the proxy's name.
      checkServerIdentity: (_, certificate) => checkServerIdentity(host, certificate),
    });
  }

  override destroy(): void {
    this.direct.destroy();
    this.proxied?.destroy();
  }

  /** The login goes as a header, since the library prints its URL under DEBUG. */
  private agentOf({ url, login }: Proxy): http.Agent {
    const secret = login && Buffer.from(`${login.username}:${login.password}`).toString("base64");
    const options = { ...this.pooling, headers: () => (secret ? { "Proxy-Authorization": `Basic ${secret}` } : {}) };
    return this.protocol === "https:" ? new HttpsProxyAgent(url, options) : new HttpProxyAgent(url, options);
  }
}
