import type { QueueConfig } from "../../src/config/config.ts"
import { queueKeys } from "../../src/config/keys.ts"
import { withDefaults } from "../../src/config/section.ts"

/** The queue "q", with the config file's defaults. Tests are not type-checked, so one made by hand may lack a field. */
export const queueWith = (settings: Partial<QueueConfig> = {}): QueueConfig => ({
  name: "q",
  ...withDefaults(queueKeys, { handler: "unused" }),
  ...settings
})
