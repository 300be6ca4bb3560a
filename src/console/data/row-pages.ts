import type { BuiltInPage } from "../site.ts"

export const rowPages: ReadonlyArray<BuiltInPage> = []
