import { timestamp, varchar } from "drizzle-orm/pg-core"

/** What an image id says, under the names of its columns. */
export interface ImageParts {
  readonly image_product: string | null
  readonly image_branch: string | null
  readonly image_arch: string | null
  readonly image_platform: string | null
  readonly image_timestamp: string | null
  readonly image_personality: string | null
}

/** The columns for `ImageParts`. Their type is left to Drizzle, which infers a table's rows from it. */
export const imageColumns = () => ({
  image_product: varchar(),
  image_branch: varchar(),
  image_arch: varchar(),
  image_platform: varchar(),
  image_timestamp: timestamp({ withTimezone: true, mode: "string" }),
  image_personality: varchar()
})

/** The ids that machines send when they cannot read their own. */
export const UNKNOWN_IMAGES: ReadonlyArray<string> = ["unknown", "[Invalid UTF-8]"]

export const IMAGE_FORM: string = "PRODUCT-BRANCH-ARCH-PLATFORM.DATE-TIME.PERSONALITY with a real date and time"

const NO_PARTS: ImageParts = {
  image_product: null,
  image_branch: null,
  image_arch: null,
  image_platform: null,
  image_timestamp: null,
  image_personality: null
}

const IMAGE =
  /^([^-]+)-([^-]+)-([^-]+)-([^-]+)\.(\d\d)?(\d\d)(\d\d)(\d\d)-([01]\d|2[0-3])([0-5]\d)([0-5]\d)\.([^.]+)(?:\.[^.]+)?$/

/** The parts of an id such as `eos-eos5.1-amd64-amd64.230907-081530.base`. Undefined if it is no image id. */
export const parseImage = (image: string): ImageParts | undefined => {
  const match = IMAGE.exec(image)
  if (match === null) return UNKNOWN_IMAGES.includes(image) ? NO_PARTS : undefined
  const [, product, branch, arch, platform, century = "20", year, month, day, hour, minute, second, personality] = match
  if (!isDate(Number(century + year), Number(month), Number(day))) return undefined
  return {
    image_product: product ?? null,
    image_branch: branch ?? null,
    image_arch: arch ?? null,
    image_platform: platform ?? null,
    image_timestamp: `${century}${year}-${month}-${day} ${hour}:${minute}:${second}Z`,
    image_personality: personality ?? null
  }
}

const MONTH_DAYS = [31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31]

export const isDate = (year: number, month: number, day: number): boolean => {
  const isLeap = year % 4 === 0 && (year % 100 !== 0 || year % 400 === 0)
  return year >= 1 && day >= 1 && day <= (month === 2 && isLeap ? 29 : (MONTH_DAYS[month - 1] ?? 0))
}
