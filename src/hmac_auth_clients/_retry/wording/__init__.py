"""Recognises a refusal by its words, for vendors that do not publish the exact text of their errors.

The *usual wording* is the set of ways in which servers commonly say "stale timestamp" or "replay".
"""
