"""Timers, sockets and text: helpers that know nothing of vehicles."""
