# Each term keeps the weight that the scaling gave it.
{}
