import type { Sale } from "./schema.ts"

/** Flattens a record. The type is left to inference, for Drizzle to check against the table. */
export const rowOf = (sale: typeof Sale.Type) => {
  const { customer, shipping } = sale
  const { address } = shipping
  return {
    seq: sale.seq,
    uuid: sale.uuid,
    account: sale.account,
    channel: sale.channel,
    placed_at: sale.placedAt,
    paid_at: sale.paidAt,
    currency: sale.currency,
    total: sale.total,
    tax: sale.tax,
    discount: sale.discount,
    coupon: sale.coupon,
    is_gift: sale.isGift,
    risk: sale.risk,
    customer_uuid: customer.uuid,
    customer_name: customer.name,
    customer_email: customer.email,
    customer_visits: customer.visits,
    customer_is_member: customer.isMember,
    street: address.street,
    city: address.city,
    postcode: address.postcode,
    country: address.country,
    latitude: address.position.latitude,
    longitude: address.position.longitude,
    weight_grams: shipping.weightGrams,
    shipping_days: shipping.days,
    is_express: shipping.isExpress,
    lines: sale.lines,
    context: sale.context
  }
}
