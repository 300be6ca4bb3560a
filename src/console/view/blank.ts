import { escapeUnit } from "../../terminal/escape.ts"
import { counted } from "./parts.ts"

/** White space, and what takes no ink without being white space, such as joiners, fillers and the blank of Braille. */
const BLANK = /^[\s\p{Cc}\p{Cf}\p{M}\p{Default_Ignorable_Code_Point}\u2800]*$/u
const MAX_SPELLED = 8

/** Whether a text shows as nothing, so that it cannot be read or clicked. */
export const isBlank = (text: string): boolean => BLANK.test(text)

/** Words or escapes for a blank text. */
export const describeBlank = (text: string): string => {
  if (text === "") return "empty"
  if (/^ +$/.test(text)) return counted(text.length, "space")
  return text.slice(0, MAX_SPELLED).replace(/./gs, escapeUnit) + (text.length > MAX_SPELLED ? "…" : "")
}

/** A text that can stand as a name, whatever it holds. */
export const legible = (text: string): string => (isBlank(text) ? `(${describeBlank(text)})` : text)
