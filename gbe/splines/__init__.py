"""Penalised splines, which the compact network and the guide both build on."""
