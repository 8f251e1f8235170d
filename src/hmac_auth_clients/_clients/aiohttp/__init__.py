"""Signing the calls of aiohttp."""

from .auth import AiohttpAuth as AiohttpAuth
