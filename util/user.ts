import { type UserInfo, userInfo } from "node:os";

/** Undefined for a uid that has none, as `docker run --user` and OpenShift give. */
export function passwdEntry(): UserInfo<string> | undefined {
  try {
    return userInfo();
  } catch {
    return undefined;
  }
}
