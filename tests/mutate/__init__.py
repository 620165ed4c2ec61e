"""Mutation testing: do the tests notice a wrong bit or a missing wait in a driver?"""
