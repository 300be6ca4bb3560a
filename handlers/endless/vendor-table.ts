/** For each vendor's name, the spellings that stand for it, in any case. */
export type VendorTable = Readonly<Record<string, ReadonlyArray<string>>>

export const shippedVendors: VendorTable = {
  Acer: ["acer", "acer inc.", "acer, inc."],
  Apple: ["apple", "apple inc.", "apple computer, inc."],
  Asus: ["asus", "asustek computer inc."],
  Dell: ["dell", "dell inc.", "dell computer corporation"],
  Gigabyte: ["gigabyte", "gigabyte technology co., ltd."],
  Intel: ["intel", "intel corporation"],
  Lenovo: ["lenovo"],
  Samsung: ["samsung", "samsung electronics co., ltd."],
  Sony: ["sony", "sony corporation"],
  Toshiba: ["toshiba"],
  // What firmware says when nobody has filled in the field.
  unknown: ["unknown", "default string", "o.e.m.", "oem", "system manufacturer", "to be filled by o.e.m."]
}
