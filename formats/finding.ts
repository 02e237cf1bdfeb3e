export interface Finding {
  check: string;
  /** `fail` stops Dredge from doing some of its work; `warn` only makes it slower or blinder. */
  status: "ok" | "warn" | "fail";
  detail: string;
  /** How to fix it. Programs know the key by this name. */
  mend?: string;
}

export function ok(check: string, detail: string): Finding {
  return { check, status: "ok", detail };
}

export function warn(check: string, detail: string, fix?: string): Finding {
  return { check, status: "warn", detail, mend: fix };
}

export function fail(check: string, detail: string, fix?: string): Finding {
  return { check, status: "fail", detail, mend: fix };
}
