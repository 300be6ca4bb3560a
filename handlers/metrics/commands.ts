import { normalizeVendors, parseOldImages } from "../endless/commands.ts"
import { withVendors } from "../endless/vendor-check.ts"
import { channels, eventTables } from "./model.ts"
import { replayCommands } from "./replay.ts"

export default [
  ...replayCommands,
  parseOldImages(channels, channels.image_id),
  normalizeVendors(withVendors(Object.values(eventTables)))
]
