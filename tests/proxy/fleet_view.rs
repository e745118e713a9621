//! The API and `top` on a fleet: they cover every replica, say which ones are missing, and can show one.
