/** Which of Hudi's and Spark's settings are secret. Hiding a harmless one costs little, so the net is wide. */

const SECRET_KEY = /secret|passw|pwd|token|credential|jaas|(^|[._-])(pass|auth|sas)($|[._-])|key$|account\.key/i;
const SECRET_VALUE = /:\/\/[^/\s]*:[^/\s]*@|(secret|passw\w*|pwd|token|key|sig)=/i;
/** A shorter text would be found all over a message, and "true" is nobody's secret. */
const WORTH_HIDING = /^(?!true$|false$).{4,}$/s;

export const HIDDEN = "(hidden)";

export function isSecret(key: string, value: string): boolean {
  return SECRET_KEY.test(key) || SECRET_VALUE.test(value);
}

export function shown(key: string, value: string): string {
  return isSecret(key, value) ? HIDDEN : value;
}

/** Java's exceptions quote settings freely. */
export function withoutSecrets(text: string, settings: Record<string, string>): string {
  const secrets = Object.entries(settings)
    .filter(([key, value]) => isSecret(key, value))
    .flatMap(([, value]) => [value, ...[...value.matchAll(/(?<=:)[^:/@\s]+(?=@)|(?<==)[^&;\s]+/g)].map(String)])
    .filter((secret) => WORTH_HIDING.test(secret))
    .sort((a, b) => b.length - a.length);
  return secrets.reduce((rest, secret) => rest.replaceAll(secret, HIDDEN), text);
}
