export const DEFAULT_POOL = "default";

export function describeUnserved(pool: string): string {
  return `No worker polls the pool ${pool}. Start one with "dredge worker${pool === DEFAULT_POOL ? "" : ` --pool ${pool}`}".`;
}
