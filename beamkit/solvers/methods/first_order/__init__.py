"""The first-order methods of Konar and Sidiropoulos."""
