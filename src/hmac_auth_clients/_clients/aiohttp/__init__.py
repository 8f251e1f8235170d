"""The adapter for aiohttp."""

from .auth import AiohttpAuth as AiohttpAuth
