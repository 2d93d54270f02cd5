"""Games with a posted price p, where agent i pays Jᵢ(x) + pᵢ·xᵢ: a day's tariff, or a toll."""
